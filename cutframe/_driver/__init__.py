"""One solve: the oracle behind checks, the incumbent and bound, scaling, limits and events."""
