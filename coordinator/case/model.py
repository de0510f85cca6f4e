"""A case: the settings and input tables of a market, and the standing data that they describe."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coordinator.case.layouts import DEMAND, FACILITIES, PRICE_LIMITS, SCADA
from coordinator.rules.settings import Settings
from coordinator.rules.standing import UNITY_PPM, Facility, FacilityType, PriceLimits, Registry
from coordinator.tables.table import Layout, Table
from core_ext import NONE, Ints

FOREVER_MS = 2**63 - 1


class Period(NamedTuple):
    """A time through which the standing data does not change. The first starts at NONE."""

    from_ms: int
    until_ms: int
    registry: Registry


class Case:
    def __init__(self, settings: Settings, tables: Iterable[Table]) -> None:
        self.settings = settings
        self._tables = {table.layout.name: _by_interval(table) for table in tables}

    def has(self, layout: Layout) -> bool:
        return layout.name in self._tables

    def __getitem__(self, layout: Layout) -> Table:
        """A table that the case lacks is empty."""
        return self._tables[layout.name] if self.has(layout) else Table.of(layout)

    def __iter__(self) -> Iterator[Table]:
        return iter(self._tables.values())

    def with_tables(self, *tables: Table) -> "Case":
        """Each takes the place of any that the case has of its kind."""
        return self._changed([*self, *tables], (table.layout for table in tables))

    def without(self, *absent: Layout) -> "Case":
        return self._changed((table for table in self if table.layout not in absent), absent)

    def _changed(self, tables: Iterable[Table], changed: Iterable[Layout]) -> "Case":
        case, names = Case(self.settings, tables), {layout.name for layout in changed}
        if "periods" in vars(self) and names.isdisjoint((FACILITIES.name, PRICE_LIMITS.name)):
            case.periods = self.periods  # they are slow to lay out for many facilities
        return case

    def between(self, layout: Layout, from_ms: int, until_ms: int) -> Table:
        return self[layout].between(from_ms, until_ms)

    def intervals_ms(self) -> Ints:
        """Those with a demand forecast or readings."""
        return np.union1d(self[DEMAND].intervals_ms(), self[SCADA].intervals_ms())

    @cached_property
    def periods(self) -> list[Period]:
        facilities = self[FACILITIES].having(*FACILITIES.fields)
        limits = self[PRICE_LIMITS].having(*PRICE_LIMITS.fields)
        starts = sorted({NONE, *facilities["from_ms"].tolist(), *limits["from_ms"].tolist()})
        in_force: dict[str, Facility] = {}
        limits_in_force = PriceLimits.of(self.settings)
        periods = []
        for from_ms, until_ms in zip(starts, [*starts[1:], FOREVER_MS], strict=True):
            changed = _facilities(facilities.take(facilities["from_ms"] == from_ms))
            in_force.update((facility.code, facility) for facility in changed)
            for row in limits.take(limits["from_ms"] == from_ms).rows(*PriceLimits._fields):
                limits_in_force = PriceLimits(*row)
            periods.append(Period(from_ms, until_ms, Registry(in_force.values(), limits_in_force)))
        return periods

    def registry_at(self, time_ms: int) -> Registry:
        place = bisect_right(self.periods, time_ms, key=lambda period: period.from_ms)
        return self.periods[place - 1].registry


def _by_interval(table: Table) -> Table:
    """Sorted so that a span of intervals is a slice, and an offer's pairs are side by side."""
    layout = table.layout
    return table.sorted_by(*layout.key) if "interval_ms" in layout.fields else table


def _facilities(table: Table) -> Iterator[Facility]:
    for values in table.rows():
        row = dict(zip(FACILITIES.fields, values, strict=True))
        kind = FacilityType(row["type"])
        ramps = kind is not FacilityType.NON_SCHEDULED
        yield Facility(
            code=row["facility"],
            participant=row["participant"],
            type=kind,
            capacity_kw=row["capacity_kw"],
            loss_factor_ppm=UNITY_PPM if kind is FacilityType.PORTFOLIO else row["loss_factor_ppm"],
            ramp_up_kw_per_min=row["ramp_up_kw_per_min"] if ramps else None,
            ramp_down_kw_per_min=row["ramp_down_kw_per_min"] if ramps else None,
            liquid_fuel=bool(row["fuel"]),
            standing=row["standing"],
            min_generation_kw=row["min_generation_kw"],
            spinning_reserve_class=row["spinning_reserve_class"],
            load_rejection_class=row["load_rejection_class"],
            direct_control=bool(row["direct_control"]),
            tolerance_kw=row["tolerance_kw"],
            spinning_reserve_kw=row["spinning_reserve_kw"],
            load_rejection_kw=row["load_rejection_kw"],
            ready_reserve_kw=row["ready_reserve_kw"],
            min_response_minutes=row["min_response_minutes"],
        )
