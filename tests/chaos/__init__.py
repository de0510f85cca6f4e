"""The fault campaign: a live market of real processes, faults, and a checker. See `make chaos`."""

import os

# As each command does before it imports gRPC and NumPy, which here are imported ahead of it.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
