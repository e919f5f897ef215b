"""From an `IndicatorProblem` as the user wrote it to a well-scaled `IndicatorQP`."""
