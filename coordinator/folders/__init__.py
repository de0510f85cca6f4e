"""A whole market as a folder: balancing and the demand side, read, checked and run together."""
