"""Outages, as AEMO publishes them."""
