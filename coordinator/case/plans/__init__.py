"""The portfolio dispatch plan, and Resource Plans."""
