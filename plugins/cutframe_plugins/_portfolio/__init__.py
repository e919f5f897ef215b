"""The options, constraints and output that the portfolio plugins share."""
