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
    wind_speed_mm_per_s: int | None
    turbines_available: int | None
    turbines_running: int | None
    faults: str | None


class LoadSample(NamedTuple):
    facility: str
    time_ms: int
    load: str
    consumption_kw: int


class Summary(NamedTuple):
    facility: str
    interval_ms: int
    eoi_kw: int | None
    eoi_time_ms: int | None
    energy_kwh: int | None
    covered_ms: int


class ReserveEvent(NamedTuple):
    """A loss of generation, which spinning reserve answers, or a loss of load."""

    event: int
    service: str
    time_ms: int
    reason: str


class ResponsePeriod(NamedTuple):
    event: int
    facility: str
    service: str
    start_ms: int
    end_ms: int


class Response(NamedTuple):
    event: int
    facility: str
    start_ms: int
    interval_ms: int
    energy_kwh: int | None
    baseline_kw: int | None
    overlap_ms: int
    covered_ms: int


class Excursion(NamedTuple):
    facility: str
    start_ms: int
    end_ms: int | None
    extreme_millihertz: int


class Dropped(NamedTuple):
    """A site says that it lost records before they were sent."""

    site: str
    records: int | None
    first_ms: int | None
    last_ms: int | None
    reason: str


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
    | LoadSample
    | Summary
    | ReserveEvent
    | ResponsePeriod
    | Response
    | Excursion
    | Dropped
    | SetAside
    | Instruction
    | InstructionEvent
    | Dispatched
    | Settled
    | SettlementPass
)
