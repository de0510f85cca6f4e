"""The market for load following (LFAS)."""
