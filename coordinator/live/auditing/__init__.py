"""Computing stored results again, to verify them."""
