"""The facts of a live market that are not tables of a case. Each class is a table of the store."""

from typing import NamedTuple

from coordinator.rules.advisories import Advisory
from coordinator.rules.instructions import Instruction, InstructionEvent
from coordinator.rules.restrictions import Restriction
from coordinator.store.demand_side_facts import LoadReport
from coordinator.store.export_facts import ExportFact
from coordinator.store.identity_facts import Enrolment, IdentityFact
from coordinator.store.lfas_facts import LfasFact
from coordinator.store.plan_facts import PlanFact
from coordinator.store.record_facts import RecordFact
from coordinator.store.security_facts import ConstraintNote
from coordinator.store.trading_facts import TradingFact
from coordinator.store.upkeep_facts import UpkeepFact

__all__ = ["Advisory", "Enrolment", "Instruction", "InstructionEvent", "Restriction"]


class Term(NamedTuple):
    """A coordinator began to serve."""

    term: int


class MarketSettings(NamedTuple):
    from_ms: int | None
    toml: str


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


class EventWithdrawn(NamedTuple):
    event: int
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


class Deviation(NamedTuple):
    """A meter stayed outside its Tolerance Range."""

    facility: str
    time_ms: int
    output_kw: int
    path_kw: int
    governor: bool  # it was helping the frequency, so is not non-compliant


class TagsLifted(NamedTuple):
    facility: str
    interval_ms: int
    reason: str


class Substitution(NamedTuple):
    """The latest for a meter and interval is the one that counts."""

    interval_ms: int
    facility: str
    eoi_kw: int | None
    energy_kwh: int | None
    unconstrained_kwh: int | None
    reason: str


class AdvisoryWithdrawn(NamedTuple):
    number: int
    time_ms: int
    reason: str
    cleared: bool  # its condition has ended, so the next occurrence gets a new advisory


class Dispatched(NamedTuple):
    """The BMO was fixed and instructions were issued, from the facts up to a batch."""

    interval_ms: int
    start_ms: int  # later than the interval's start if it was dispatched late, or again
    as_of: int


class Settled(NamedTuple):
    """A new version of an interval's price and statements, from the facts up to a batch."""

    interval_ms: int
    version: int
    as_of: int
    judged_ms: int  # the time, on which it depends whether a reading is missing or only late
    basis: str  # the least certain of its meters'


class SettlementPass(NamedTuple):
    """All intervals that ended by this time are settled as far as these batches allow."""

    until_ms: int
    as_of: int


Fact = (
    Term
    | MarketSettings
    | IdentityFact
    | TradingFact
    | ExportFact
    | UpkeepFact
    | RecordFact
    | PlanFact
    | LfasFact
    | ConstraintNote
    | LoadReport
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
    | Restriction
    | Deviation
    | TagsLifted
    | Substitution
    | Advisory
    | AdvisoryWithdrawn
    | EventWithdrawn
    | Dispatched
    | Settled
    | SettlementPass
)
