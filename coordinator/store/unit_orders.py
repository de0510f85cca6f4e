from collections.abc import Mapping

from coordinator.case.model import Case
from coordinator.rules.orders import Order, scheduled_orders
from coordinator.rules.standing import Facility
from coordinator.store.snapshot import Snapshot


def orders(
    snapshot: Snapshot,
    case: Case,
    start_ms: int,
    facility: Facility,
    capability_kw: Mapping[Facility, int],
    target_kw: int,
    soi_kw: Mapping[str, int],
) -> list[Order]:
    """For the meters that are not pinned, from `start_ms` to the end of its interval."""
    return scheduled_orders(facility, capability_kw, target_kw, soi_kw)


def for_horizon(snapshot: Snapshot, case: Case, from_ms: int, until_ms: int) -> Case:
    """With what the portfolio's plan needs of the store."""
    return case
