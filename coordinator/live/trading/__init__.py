"""What is submitted to the market, and what it publishes."""
