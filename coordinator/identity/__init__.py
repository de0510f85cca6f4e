"""Who may connect: the market's certificate authority."""
