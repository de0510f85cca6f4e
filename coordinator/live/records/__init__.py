"""The control room's records, and the surveillance report."""
