from coordinator.case.span import Span
from coordinator.rules.settlement import Instructed, Readings
from coordinator.tables.table import Table


def with_estimates(
    span: Span, readings: Readings, instructed: Instructed
) -> tuple[Readings, list[Table]]:
    return readings, []
