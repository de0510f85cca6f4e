"""The website: read-only pages over the gRPC API's own calls, and the report of a run."""
