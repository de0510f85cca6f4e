from coordinator.case.model import Case
from coordinator.store.snapshot import Snapshot


def with_records(case: Case, snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    return case
