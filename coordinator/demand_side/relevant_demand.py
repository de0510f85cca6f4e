"""Relevant Demand (clause 4.26.2CA), with the contributions of Appendix 5, step 11."""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from coordinator.case.model import Case
from coordinator.demand_side.layouts import (
    ASSOCIATED_LOADS,
    CAPACITY_MONTHS,
    LOAD_HISTORY,
    SYSTEM_DEMAND,
)
from coordinator.demand_side.months import Figures, figures_at
from coordinator.demand_side.programmes import Programme, RuleSet, capacity_year_of, month_of
from coordinator.demand_side.register import Dated
from coordinator.rules.standing import UNITY_PPM
from core_ext import NONE
from wem_proto.market_time import format_time, trading_date
from wem_proto.units import divide_rounded

PEAK_INTERVALS = 32


class Load(NamedTuple):
    name: str
    temperature_dependent: int
    new_meter: int
    requirement_kw: int | None  # its NTDL, TDL, NMNTCR or NMTDCR

    def contribution_kw(self, figures: Figures) -> int | None:
        own_ppm = figures.tdl_ratio_ppm if self.temperature_dependent else figures.ntdl_ratio_ppm
        own_ppm = UNITY_PPM if self.new_meter else own_ppm
        if self.requirement_kw is None or own_ppm is None or figures.total_ratio_ppm is None:
            return None
        return divide_rounded(self.requirement_kw * own_ppm * figures.total_ratio_ppm, UNITY_PPM**2)


class Working(NamedTuple):
    relevant_demand_kw: int | None
    median_kw: int | None = None
    contributions_kw: int | None = None
    basis: str = ""  # or why there is none


def loads_of(case: Case) -> Dated[tuple[Load, ...]]:
    versions: dict[str, dict[int, tuple[Load, ...]]] = defaultdict(dict)
    for code, *load, from_ms in case[ASSOCIATED_LOADS].rows():
        key = NONE if from_ms is None else from_ms
        versions[code][key] = (*versions[code].get(key, ()), Load(*load))
    return Dated(versions)


def peak_intervals_ms(case: Case, year_ms: int) -> list[int]:
    """Of the Hot Season before this Capacity Year. Of equal demands, the earlier."""
    demand = case.between(SYSTEM_DEMAND, capacity_year_of(year_ms - 1), year_ms)
    months = case.settings.hot_season_months
    hot = [(-kw, t) for t, kw in demand.rows() if trading_date(t).month in months]
    return sorted(t for _, t in sorted(hot)[:PEAK_INTERVALS])


class RelevantDemand:
    def __init__(self, case: Case) -> None:
        self._case, self.loads = case, loads_of(case)
        self._readings_kw = cache(self._peak_readings_kw)
        self._computed = cache(self._compute)

    def of(self, programme: Programme, time_ms: int) -> Working:
        if programme.relevant_demand_kw is not None:
            return Working(programme.relevant_demand_kw, basis="given")
        if not (loads := self.loads.of(programme.facility, time_ms)):
            return Working(
                None, basis=f"it has no relevant_demand_mw, and no {ASSOCIATED_LOADS.file}"
            )
        return self._computed(loads, month_of(time_ms))

    def _peak_readings_kw(self, year_ms: int) -> dict[int, dict[str, int]]:
        found: dict[int, dict[str, int]] = {t: {} for t in peak_intervals_ms(self._case, year_ms)}
        history = self._case[LOAD_HISTORY]
        for t, load, kw in history.take(np.isin(history["interval_ms"], list(found))).rows():
            found[t][load] = kw
        return found

    def _compute(self, loads: tuple[Load, ...], month_ms: int) -> Working:
        readings_kw = self._readings_kw(capacity_year_of(month_ms))
        if len(readings_kw) < PEAK_INTERVALS:
            why = (
                f"{SYSTEM_DEMAND.file} has under {PEAK_INTERVALS} intervals of the last Hot Season"
            )
            return Working(None, basis=why)
        for t, by_load in readings_kw.items():
            if absent := next((load for load in loads if load.name not in by_load), None):
                why = f"{LOAD_HISTORY.file} has no reading for {absent.name} at {format_time(t)}"
                return Working(None, basis=why)
        sums_kw = sorted(sum(each[load.name] for load in loads) for each in readings_kw.values())
        median_kw = divide_rounded(sum(sums_kw[PEAK_INTERVALS // 2 - 1 :][:2]), 2)
        if not RuleSet.of(self._case.settings).amended:
            return Working(median_kw, median_kw, basis="median")
        figures, total_kw = figures_at(self._case, month_ms), 0
        for load in loads:
            if (kw := load.contribution_kw(figures)) is None:
                why = (
                    f"{load.name} needs a requirement_mw, and its ratios in {CAPACITY_MONTHS.file}"
                )
                return Working(None, median_kw, basis=why)
            total_kw += kw
        basis = "median" if median_kw <= total_kw else "contributions"
        return Working(min(median_kw, total_kw), median_kw, total_kw, basis)
