"""What a case and a live market share: each facility's method, and the table of estimates."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeVar

from coordinator.case.curtailment.layouts import METHODS, POWER_CURVES
from coordinator.case.model import Case
from coordinator.rules.curtailment import Estimate, Farm, Method
from coordinator.rules.power_curves import Curve
from coordinator.rules.standing import Facility
from coordinator.tables.table import Layout, Table
from core_ext import NONE

T = TypeVar("T")

_METHODS = list(Method)


class Farms:
    def __init__(self, case: Case) -> None:
        self._methods: dict[str, dict[int, Farm]] = defaultdict(dict)
        for code, method, turbines, cut_in, days, from_ms in case[METHODS].rows():
            self._methods[code][from_ms or NONE] = Farm(0, _METHODS[method], turbines, cut_in, days)
        points = defaultdict(list)
        for code, speed, kw, from_ms in case[POWER_CURVES].sorted_by("speed_mm_per_s").rows():
            points[code, from_ms or NONE].append((speed, kw))
        self._curves: dict[str, dict[int, Curve]] = defaultdict(dict)
        for (code, from_ms), pairs in points.items():
            speeds, powers_kw = zip(*pairs, strict=True)
            self._curves[code][from_ms] = Curve(speeds, powers_kw)

    def at(self, facility: Facility, interval_ms: int) -> Farm:
        farm = _in_force(self._methods[facility.code], interval_ms) or Farm(0)
        curve = _in_force(self._curves[facility.code], interval_ms)
        return farm._replace(capacity_kw=facility.capacity_kw, curve=curve)


def _in_force(versions: Mapping[int, T], time_ms: int) -> T | None:
    begun_ms = [from_ms for from_ms in versions if from_ms <= time_ms]
    return versions[max(begun_ms)] if begun_ms else None


class Curtailment(NamedTuple):
    interval_ms: int
    facility: str
    energy_kwh: int
    curtailed_ms: int
    speed_mm_per_s: int | None
    estimate: Estimate


def estimates_table(layout: Layout, curtailments: Iterable[Curtailment]) -> Table:
    columns: dict[str, list[object]] = {field: [] for field in layout.fields}
    for each in curtailments:
        kwh = each.estimate.unconstrained_kwh
        row = each._asdict() | each.estimate._asdict()
        row["method"] = _METHODS.index(each.estimate.method)
        row["curtailed_kwh"] = None if kwh is None else max(0, kwh - each.energy_kwh)
        for field, cells in columns.items():
            cells.append(NONE if row[field] is None else row[field])
    return Table.of(layout, **columns)
