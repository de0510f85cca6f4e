"""What a run must say aloud, since it would else show only in a cell of a result file."""

from collections import defaultdict

from coordinator.case.plans.layouts import PORTFOLIO_PLAN
from coordinator.case.security.layouts import CONSTRAINT_RESULTS, OUT_OF_MERIT, RESERVES
from coordinator.rules.portfolio import Departure
from coordinator.tables.problems import Problems
from coordinator.tables.table import Layout, Table
from wem_proto.market_time import format_time

# A field, the value or else None for any but 0, and what that means.
_ALERTS: dict[Layout, tuple[str, int | None, str]] = {
    CONSTRAINT_RESULTS: ("violation_kw", None, "a constraint is violated"),
    RESERVES: ("shortfall_kw", None, "a reserve is short"),
    OUT_OF_MERIT: ("proven_best", 0, "the search was cut short, so a better dispatch may exist,"),
    PORTFOLIO_PLAN: ("departure", Departure.TARGET_NOT_MET, "the units cannot meet the target"),
}


class Alerts:
    def __init__(self) -> None:
        self._intervals_ms: dict[Layout, set[int]] = defaultdict(set)

    def add(self, table: Table) -> None:
        if table.layout in _ALERTS:
            field, value, _ = _ALERTS[table.layout]
            rows = table[field] != 0 if value is None else table[field] == value
            self._intervals_ms[table.layout].update(table["interval_ms"][rows].tolist())

    def report(self, problems: Problems) -> None:
        for layout, times_ms in self._intervals_ms.items():
            if times_ms:
                field, _, what = _ALERTS[layout]
                message = (
                    f"{what} in {len(times_ms)} of the intervals, from {format_time(min(times_ms))}"
                )
                problems.warn(layout.file, None, layout.fields[field].header, message)
