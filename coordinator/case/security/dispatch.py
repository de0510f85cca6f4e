from coordinator.case.ahead import Ahead
from coordinator.case.span import Span
from coordinator.tables.table import Table
from core_ext import Dispatch


def secure(span: Span, ahead: Ahead, planned_ms: int) -> tuple[Dispatch, list[Table]]:
    return ahead.in_merit(), []
