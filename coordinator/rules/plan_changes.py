"""The significant changes in a portfolio's plan (Dispatch Procedure, step 5.7.2)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from coordinator.rules.portfolio import Departure
from wem_proto.market_time import DAY_MS, INTERVAL_MS, trading_day_of

COMMITTED, DECOMMITTED, FUEL_LIMIT = "committed", "decommitted", "fuel_limit"


class PlanNotice(NamedTuple):
    number: int
    time_ms: int
    participant: str
    facility: str
    kind: str  # one of the three above, or a Departure's name
    from_ms: int
    until_ms: int


class Step(NamedTuple):
    """One unit's plan for one interval."""

    interval_ms: int
    target_kw: int
    over_fuel_limit: bool
    departure: int


class Run(NamedTuple):
    from_ms: int
    until_ms: int
    kind: str


def significant(
    steps: Sequence[Step], running: bool, planned_kw: Mapping[int, int], told: Sequence[Run]
) -> list[Run]:
    """For one unit, with adjacent intervals joined.

    `planned_kw` is its last plan. Where that ends it was expected to stay as it was, and before
    that begins, to stay `running` or not. `told` is its notices so far.
    """
    runs: list[Run] = []
    for kind, t in sorted(_changes(steps, running, planned_kw, told)):
        if runs and runs[-1][1:] == (t, kind):
            runs[-1] = runs[-1]._replace(until_ms=t + INTERVAL_MS)
        else:
            runs.append(Run(t, t + INTERVAL_MS, kind))
    return sorted(runs)


def _changes(
    steps: Sequence[Step], expected: bool, planned_kw: Mapping[int, int], told: Sequence[Run]
) -> Iterator[tuple[str, int]]:
    for t, target_kw, over_fuel_limit, departure in steps:
        expected = planned_kw[t] > 0 if t in planned_kw else expected
        if (target_kw > 0) != expected:
            yield DECOMMITTED if expected else COMMITTED, t
        day_ms, kind = trading_day_of(t), Departure(departure).name.lower()
        if over_fuel_limit and not _was_told(told, FUEL_LIMIT, day_ms, day_ms + DAY_MS):
            yield FUEL_LIMIT, t
        if departure and not _was_told(told, kind, t, t + INTERVAL_MS):
            yield kind, t


def _was_told(told: Sequence[Run], kind: str, from_ms: int, until_ms: int) -> bool:
    return any(r.kind == kind and r.from_ms < until_ms and from_ms < r.until_ms for r in told)
