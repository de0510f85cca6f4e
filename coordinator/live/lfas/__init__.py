"""The live market for load following, and its enablement at the sites."""
