"""Forecasting RDQ and non-scheduled output from the market's history, where nobody else has."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from coordinator.case import layouts
from coordinator.live.change import Change
from coordinator.live.market import COORDINATOR, Market
from coordinator.rules.advisories import Advice, AdvisoryType
from coordinator.rules.forecasts import load, output
from coordinator.rules.standing import FacilityType, ints
from coordinator.rules.timetable import horizon_end_ms
from coordinator.store import cases, forecast_history, history
from coordinator.store.forecast_history import History
from coordinator.store.forecast_layouts import OWN_DEMAND, OWN_OUTPUT, SUPPLIED
from coordinator.store.own_forecasts import in_force
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import changes, overlay
from coordinator.tables.table import Table
from core_ext import NONE
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, interval_of, trading_day_of

# History that ended longer ago than this gives no forecast.
_STALE_MS = DAY_MS
_OCCURRENCE = "own-forecast/"
_NEWS = """SELECT max(batch) FROM (SELECT batch FROM {settled} UNION ALL
    SELECT batch FROM {facilities} UNION ALL SELECT batch FROM {market_settings})"""


class Outlook:
    """Forecasts made now, for what has none supplied in a span that is yet to end."""

    def __init__(self, snapshot: Snapshot, now_ms: int, from_ms: int, until_ms: int) -> None:
        self._snapshot, self._now_ms, self._span = snapshot, now_ms, (from_ms, until_ms)
        days_ms = range(trading_day_of(from_ms), until_ms, DAY_MS)
        on = {t for t in days_ms if history.settings_at(snapshot, t).own_forecasts}
        self._intervals_ms = [
            t for t in range(from_ms, until_ms, INTERVAL_MS) if trading_day_of(t) in on
        ]
        self.good_until_ms = until_ms  # when some history that it rests on goes stale

    @cached_property
    def _unsupplied_ms(self) -> list[int]:
        supplied = in_force(self._snapshot, layouts.DEMAND, *self._span).cells("interval_ms")
        return sorted({*self._intervals_ms} - {*supplied})

    @cached_property
    def _rdq(self) -> History:
        return forecast_history.rdq(self._snapshot, self._since_ms(load.USEFUL_MS))

    @cached_property
    def loads(self) -> list[load.Forecast]:
        if not (self._unsupplied_ms and self._is_fresh(self._rdq)):
            return []
        return load.forecast(*self._rdq, ints(self._unsupplied_ms))

    def tables(self) -> tuple[Table, Table]:
        demand = Table.from_rows(OWN_DEMAND, [each[:2] for each in self.loads])
        return demand, Table.from_rows(OWN_OUTPUT, list(self._outputs()))

    def advice(self) -> Iterator[Advice]:
        if self._unsupplied_ms and not self.loads and len(self._rdq.intervals_ms):
            last = format_time(int(self._rdq.intervals_ms[-1]))
            yield Advice(
                f"{_OCCURRENCE}stale",
                AdvisoryType.OTHER,
                self._now_ms,
                None,
                "Some intervals have no load forecast, and will not be dispatched without one.",
                f"The last RDQ that was metered is for {last}, which is too old to forecast from. "
                "Restore the readings, or supply demand.csv with `wem load`.",
            )

    def _outputs(self) -> Iterator[tuple[int, str, int]]:
        standing = cases.standing_case(self._snapshot, *self._span)
        supplied = in_force(self._snapshot, layouts.NON_SCHEDULED_FORECASTS, *self._span)
        given = set(supplied.rows("interval_ms", "facility"))
        wanted = defaultdict(list)
        for t in self._intervals_ms:
            for each in standing.registry_at(t).balancing:
                if each.type is FacilityType.NON_SCHEDULED and (t, each.code) not in given:
                    wanted[each.code, each.capacity_kw].append(t)
        codes, since_ms = sorted({code for code, _ in wanted}), self._since_ms(output.USEFUL_MS)
        past = forecast_history.outputs(self._snapshot, codes, since_ms) if codes else {}
        for (code, capacity_kw), wanted_ms in wanted.items():
            if code in past and self._is_fresh(past[code]):
                kws = output.forecast_kw(*past[code], ints(wanted_ms), capacity_kw).tolist()
                yield from ((t, code, kw) for t, kw in zip(wanted_ms, kws, strict=True))

    def _since_ms(self, useful_ms: int) -> int:
        return trading_day_of(self._now_ms) - useful_ms

    def _is_fresh(self, past: History) -> bool:
        stale_ms = int(past.intervals_ms.max(initial=0)) + INTERVAL_MS + _STALE_MS
        if self._now_ms >= stale_ms:
            return False
        self.good_until_ms = min(self.good_until_ms, stale_ms)
        return True


class _Made(NamedTuple):
    basis: tuple[int | None, int]  # the batch of the last news, and the end of the horizon
    good_until_ms: int


# This only saves work. After a restart the same forecasts are made again, and change nothing.
_last_made: WeakKeyDictionary[Market, _Made] = WeakKeyDictionary()


async def update(market: Market) -> bool:
    """Hold the lock. Whether any forecast changed. It costs little unless there is news."""
    change = Change(market)
    basis, last = await market.read(_basis, change.now_ms), _last_made.get(market)
    advised = any(each.startswith(_OCCURRENCE) for each in market.state.advisories)
    if last and last.basis == basis and change.now_ms < last.good_until_ms and not advised:
        return False
    change.tables, advice, good_until_ms = await market.read(_news, change.now_ms, basis[1])
    change.advise_only(_OCCURRENCE, advice)
    await change.commit(COORDINATOR)
    _last_made[market] = _Made(basis, good_until_ms)
    return any(map(len, change.tables))


def _basis(snapshot: Snapshot, now_ms: int) -> tuple[int | None, int]:
    return snapshot.value(_NEWS), horizon_end_ms(now_ms, history.settings_at(snapshot, now_ms))


def _news(snapshot: Snapshot, now_ms: int, until_ms: int) -> tuple[list[Table], list[Advice], int]:
    """An interval that has begun, or whose BMO is fixed, keeps the forecasts that it has."""
    fixed_ms = snapshot.value("SELECT coalesce(max(interval_ms), 0) FROM {dispatched}")
    span = max(interval_of(now_ms), fixed_ms) + INTERVAL_MS, until_ms
    outlook, news = Outlook(snapshot, now_ms, *span), []
    for new in outlook.tables():
        layout = new.layout
        stored = in_force(snapshot, layout, *span)
        supplied = set(in_force(snapshot, SUPPLIED[layout], *span).rows(*layout.key))
        used = stored.take(np.array([k not in supplied for k in stored.rows(*layout.key)], bool))
        withdrawn = used.with_values(**{layout.columns[-1].field: np.full(len(used), NONE)})
        news.append(changes(overlay(withdrawn, new), stored))
    return news, list(outlook.advice()), outlook.good_until_ms
