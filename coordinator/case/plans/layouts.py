from coordinator.tables.table import Layout

SUBMITTED: tuple[Layout, ...] = ()
RESULTS: tuple[Layout, ...] = ()
STORED: tuple[Layout, ...] = ()
