from coordinator.tables.table import Layout

STORED: tuple[Layout, ...] = ()
