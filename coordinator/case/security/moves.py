"""Who ran out of merit, and why, in words."""

from collections.abc import Iterator
from typing import NamedTuple

from coordinator.case.security.layouts import CAUSES
from coordinator.tables.table import Table

_REASONS = {
    "constraint": "for the constraint {}",
    "reserve": "to hold {} reserve",
    "network_contract": "under a network control contract",
    "min_generation": "to balance others, without running below its minimum generation",
    "balance": "to balance others that are out of merit",
}


class Move(NamedTuple):
    interval_ms: int
    facility: str
    merit_order_kw: int
    target_kw: int
    reason: str


def security_reason(cause: int, because_of: str) -> str:
    subject = because_of.replace("_", " ") if CAUSES[cause] == "reserve" else because_of
    return _REASONS[CAUSES[cause]].format(subject)


def moves_in(out_of_merit: Table) -> Iterator[Move]:
    for t, code, merit_kw, target_kw, cause, because_of, *_ in out_of_merit.rows():
        yield Move(t, code, merit_kw, target_kw, security_reason(cause, because_of))
