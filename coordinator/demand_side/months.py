"""The figures that the market operator sets for each Trading Month."""

from typing import NamedTuple

from coordinator.case.model import Case
from coordinator.demand_side.layouts import CAPACITY_MONTHS
from coordinator.demand_side.programmes import capacity_year_of


class Figures(NamedTuple):
    monthly_price_cents: int | None = None  # for a MW
    ntdl_ratio_ppm: int | None = None
    tdl_ratio_ppm: int | None = None
    total_ratio_ppm: int | None = None


def figures_at(case: Case, time_ms: int) -> Figures:
    """Each lasts until it is given again, within its Capacity Year."""
    year_ms, figures = capacity_year_of(time_ms), Figures()
    for month_ms, *given in case[CAPACITY_MONTHS].sorted_by("month_ms").rows():
        if year_ms <= month_ms <= time_ms:
            figures = Figures(
                *(old if new is None else new for old, new in zip(figures, given, strict=True))
            )
    return figures
