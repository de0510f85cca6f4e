from coordinator.case.columns import BY_FACILITY, FACILITY, INTERVAL
from coordinator.tables.table import Layout

OUTAGES = Layout("outages", (INTERVAL, FACILITY), BY_FACILITY)
