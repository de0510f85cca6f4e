"""A market in operation. It takes a store and a clock, and knows nothing of gRPC."""
