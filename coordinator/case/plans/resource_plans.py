from coordinator.case.model import Case
from coordinator.rules.instructions import Instruction


def planned_legs(case: Case, code: str, time_ms: int) -> list[Instruction]:
    """The path that a meter with no instruction is monitored against at this time, if any."""
    return []
