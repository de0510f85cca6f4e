from collections.abc import Iterator

from coordinator.case.model import Case
from coordinator.case.span import Span
from coordinator.tables.table import Table
from core_ext import Ints


class Planner:
    def __init__(self, case: Case) -> None:
        self._case = case

    def results(self, span: Span, target_kw: Ints) -> Iterator[Table]:
        """Called for each span in order of time. `target_kw` is interval x balancing facility."""
        return iter(())
