"""Whether ready reserve can spare a facility (Dispatch Procedure, step 6.2.4)."""

from typing import NamedTuple

from coordinator.case import engine, layouts
from coordinator.case.model import Case
from coordinator.case.security.layouts import RESERVE_SERVICES, RESERVES
from coordinator.rules.record_kinds import Step
from coordinator.rules.records import Entry
from coordinator.rules.restrictions import Cause, Limits, Restriction
from coordinator.store import cases, history
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Table
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, interval_of
from wem_proto.units import format_mw

# Longer than any Balancing Horizon.
_MOST_ASSESSED_MS = 2 * DAY_MS


class Reserve(NamedTuple):
    interval_ms: int
    service: str
    required_kw: int  # this and the next are without the facility
    held_kw: int
    shortfall_with_kw: int
    shortfall_without_kw: int

    @property
    def worsened_kw(self) -> int:
        return self.shortfall_without_kw - self.shortfall_with_kw


class Assessment(NamedTuple):
    intervals: int
    forecast: int  # how many of them have a forecast of demand
    reserves: list[Reserve]

    @property
    def assessed(self) -> int:
        return len({each.interval_ms for each in self.reserves})

    @property
    def worst(self) -> Reserve | None:
        short = (each for each in self.reserves if each.worsened_kw > 0)
        return max(short, key=lambda each: each.worsened_kw, default=None)

    @property
    def finding(self) -> str:
        if worst := self.worst:
            return (
                f"Without it, {worst.service} reserve is {format_mw(worst.shortfall_without_kw)} "
                f"MW short at {format_time(worst.interval_ms)}, against "
                f"{format_mw(worst.shortfall_with_kw)} MW with it."
            )
        if self.assessed == self.intervals:
            return "Ready reserve is no shorter without it, in any of its intervals."
        if self.forecast and not self.assessed:
            return "Ready reserve is not assessed: no facility has any ready_reserve_mw."
        rest = " In the rest, ready reserve is no shorter without it." if self.assessed else ""
        unknown = self.intervals - self.assessed
        return f"No forecast covers {unknown} of its {self.intervals} intervals.{rest}"

    def basis(self, step: Step) -> str:
        """What an answer rests on. Raises for a refusal that the forecast does not support."""
        if self.worst or self.assessed == self.intervals:
            if step is Step.REFUSED and not self.worst:
                raise InputError(
                    f"It may be refused only for ready reserve (Dispatch 6.2.4). {self.finding}"
                )
            return self.finding
        return f"{self.finding} It is {step} on the dispatcher's word."


def assess(snapshot: Snapshot, entry: Entry, now_ms: int) -> Assessment:
    """Over the intervals in which it would be unavailable if it were approved now."""
    from_ms, end_ms = interval_of(max(entry.record.from_ms, now_ms)), entry.until_ms
    end_ms = max(interval_of(end_ms), from_ms + INTERVAL_MS)
    until_ms = min(end_ms, from_ms + _MOST_ASSESSED_MS)
    case = cases.submitted_case(snapshot, from_ms, until_ms)
    before = _ready_reserves(case)
    after = _ready_reserves(_without(snapshot, case, entry.record.facility or "", from_ms))
    reserves = [
        Reserve(*key, required_kw, held_kw, before[key][2] if key in before else 0, shortfall_kw)
        for key, (required_kw, held_kw, shortfall_kw) in after.items()
    ]
    return Assessment((end_ms - from_ms) // INTERVAL_MS, len(case[layouts.DEMAND]), reserves)


def _without(snapshot: Snapshot, case: Case, code: str, from_ms: int) -> Case:
    out = Restriction(0, code, Cause.OUTAGE, from_ms, None, "", 0)
    restrictions = [*history.restrictions(snapshot, from_ms), out]
    available_kw = {(t, name): kw for t, name, kw in case[layouts.AVAILABILITY].rows()}
    for t in case[layouts.DEMAND].cells("interval_ms"):
        for name, kw in Limits(restrictions, t).available_kw(case.registry_at(t)).items():
            available_kw[t, name] = min(kw, available_kw.get((t, name), kw))
    rows = [(*key, kw) for key, kw in available_kw.items()]
    return case.with_tables(Table.from_rows(layouts.AVAILABILITY, rows))


def _ready_reserves(case: Case) -> dict[tuple[int, str], tuple[int, int, int]]:
    fields = ("interval_ms", "service", "required_kw", "held_kw", "shortfall_kw")
    return {
        (t, RESERVE_SERVICES[place]): (required_kw, held_kw, shortfall_kw)
        for t, place, required_kw, held_kw, shortfall_kw in engine.whole_results(case)[
            RESERVES
        ].rows(*fields)
        if RESERVE_SERVICES[place].startswith("ready")
    }
