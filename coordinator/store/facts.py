"""The facts of a live market that are not tables of a case. Each class is a table of the store."""

from typing import NamedTuple

from coordinator.rules.instructions import Instruction, InstructionEvent

__all__ = ["Instruction", "InstructionEvent"]


class Term(NamedTuple):
    """A coordinator began to serve."""

    term: int


class MarketSettings(NamedTuple):
    from_ms: int | None
    toml: str


class Enrolment(NamedTuple):
    """The latest for a name is the one that counts."""

    name: str
    roles: str  # separated by spaces
    facilities: str  # a JSON list: those that a site speaks for
    fingerprint: str


class Receipt(NamedTuple):
    """These records of a site's run are in the store."""

    site: str
    run: int
    first: int
    last: int


class Sample(NamedTuple):
    facility: str
    time_ms: int
    terminal_kw: int | None
    sent_out_kw: int | None
    frequency_millihertz: int | None
    faults: str | None


class Summary(NamedTuple):
    facility: str
    interval_ms: int
    eoi_kw: int | None
    eoi_time_ms: int | None
    energy_kwh: int | None
    covered_ms: int


class SetAside(NamedTuple):
    """A site's record that could not be applied, kept whole."""

    site: str
    run: int
    sequence: int
    reason: str
    record_hex: str


class Dispatched(NamedTuple):
    """The BMO was fixed and instructions were issued, from the facts up to a batch."""

    interval_ms: int
    as_of: int


class Settled(NamedTuple):
    """A new version of an interval's price and statements, from the facts up to a batch."""

    interval_ms: int
    version: int
    as_of: int


class SettlementPass(NamedTuple):
    """All intervals that ended by this time are settled as far as these batches allow."""

    until_ms: int
    as_of: int


Fact = (
    Term
    | MarketSettings
    | Enrolment
    | Receipt
    | Sample
    | Summary
    | SetAside
    | Instruction
    | InstructionEvent
    | Dispatched
    | Settled
    | SettlementPass
)
