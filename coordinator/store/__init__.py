"""The coordinator's store: facts in DuckDB, appended in numbered batches and never changed."""
