"""A live market's estimates of what its curtailed facilities would have made."""

from functools import cached_property, partial

import numpy as np

from coordinator.case.curtailment.farms import Curtailment, Farms
from coordinator.case.curtailment.layouts import SAMPLE_MEANS
from coordinator.case.model import Case
from coordinator.rules import curtailment
from coordinator.rules.curtailment import Estimate, History, Method, Observation
from coordinator.rules.instructions import (
    Instruction,
    InstructionEvent,
    State,
    Tracked,
    unsuperseded,
)
from coordinator.rules.metering import Basis, Value
from coordinator.rules.standing import Facility
from coordinator.store.cases import IN_RANGE
from coordinator.store.facts import Substitution
from coordinator.store.history import track
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import DAY_MS, INTERVAL_MS, interval_of

_KNOWN = (Basis.MEASURED, Basis.SUBSTITUTED)


class Estimator:
    """For the intervals of a span. It reads nothing until it is asked for an estimate."""

    def __init__(self, snapshot: Snapshot, submitted: Case, from_ms: int, until_ms: int) -> None:
        self._snapshot, self._submitted = snapshot, submitted
        self._from_ms, self._until_ms = from_ms, until_ms
        self._histories: dict[tuple[str, int], History] = {}

    def curtailment(
        self, t: int, facility: Facility, curtailed_ms: int, energy: Value, given_kwh: int | None
    ) -> Curtailment:
        """`given_kwh` is an operator's estimate, which wins."""
        # Means over another part of the interval, whose samples are gone, are of no use.
        seen = self._means.get((t, facility.code, curtailed_ms), Observation())
        if given_kwh is None:
            farm = self._farms.at(facility, t)
            known_kwh = energy.amount if energy.basis in _KNOWN else None
            history = partial(self._history, facility.code, farm.history_days)
            estimate = curtailment.estimate(farm, t, curtailed_ms, known_kwh, seen, history)
        else:
            estimate = Estimate(Method.SUBSTITUTED, given_kwh)
        speed = seen.speed_mm_per_s
        return Curtailment(t, facility.code, energy.amount, curtailed_ms, speed, estimate)

    @cached_property
    def _farms(self) -> Farms:
        return Farms(self._submitted)

    @cached_property
    def _means(self) -> dict[tuple[object, ...], Observation]:
        span = {"first": self._from_ms, "until": self._until_ms}
        table = self._snapshot.table(SAMPLE_MEANS, IN_RANGE, (), **span)
        rows = table.rows(*SAMPLE_MEANS.key, "period_ms", *Observation._fields)
        return {row[:3]: Observation(*row[3:]) for row in rows}

    def _history(self, code: str, days: int) -> History:
        if (code, days) not in self._histories:
            from_ms = self._from_ms - days * DAY_MS
            self._histories[code, days] = _history(self._snapshot, code, from_ms, self._until_ms)
        return self._histories[code, days]


def _history(snapshot: Snapshot, code: str, from_ms: int, until_ms: int) -> History:
    """Without the intervals that may have been curtailed, or whose energy an operator corrected."""
    where = f"facility = $code AND {IN_RANGE}"
    given: dict[str, int | str] = {"code": code, "first": from_ms, "until": until_ms}
    latest = {s.interval_ms: s for s in snapshot.facts(Substitution, where, **given)}
    doubtful_ms = [t for t, substitution in latest.items() if substitution.energy_kwh is not None]
    issued = _instructions(snapshot, given)
    # A curtailment whose answer was lost is still followed, and a release may never have arrived.
    possible = (each for each in issued if each.accepted or not each.instruction.release)
    legs = [each.instruction for each in unsuperseded(possible, from_ms)]
    for start_ms, end_ms in curtailment.curtailed_spans(legs, from_ms, until_ms):
        doubtful_ms += range(interval_of(start_ms), end_ms, INTERVAL_MS)
    means = snapshot.table(SAMPLE_MEANS, where, (), **given)
    free = (means["period_ms"] == INTERVAL_MS) & ~np.isin(means["interval_ms"], doubtful_ms)
    return History(*(means[field][free] for field in History._fields))


def _instructions(snapshot: Snapshot, given: dict[str, int | str]) -> list[Tracked]:
    """From the last accepted before the span. Months of every facility's would be too many."""
    where = f"""facility = $code AND number >= (
        SELECT coalesce(max(number), 0) FROM {{instruction}} JOIN {{instruction_event}}
            USING (facility, number)
        WHERE facility = $code AND start_ms < $first AND state = '{State.RECEIVED}')
        AND number IN (
            SELECT number FROM {{instruction}} WHERE facility = $code AND start_ms < $until)"""
    issued = snapshot.facts(Instruction, where, **given)
    events = snapshot.facts(InstructionEvent, where, **given)
    return track(issued, events).get(str(given["code"]), [])
