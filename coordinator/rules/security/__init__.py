"""Security-constrained dispatch of one interval, as pure functions."""
