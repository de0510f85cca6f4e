"""The gRPC API: the sites' streams, the users' calls, and the server that holds them."""
