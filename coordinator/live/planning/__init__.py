"""Looking ahead: forecasts, constraints, and the pre-dispatch and portfolio plans."""
