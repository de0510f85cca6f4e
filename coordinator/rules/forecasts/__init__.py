"""Forecasts from history. They are estimates, made in floating point and rounded to whole kW."""
