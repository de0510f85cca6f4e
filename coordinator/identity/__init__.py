"""Who may connect: the certificate authority, and the roles of those it certifies."""
