from coordinator.case.model import Case
from coordinator.store.snapshot import Snapshot


def with_own_forecasts(case: Case, snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    return case
