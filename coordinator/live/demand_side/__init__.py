"""The demand side of a running market."""
