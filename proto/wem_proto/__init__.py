"""The gRPC protocol, and the little else that the edge and the coordinator must agree on.

The `.proto` files and their stubs are public. The other modules are private to this project.
"""
