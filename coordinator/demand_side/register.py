"""The programmes of a case, as they stand at each time."""

from bisect import bisect_right
from collections import defaultdict
from typing import Any, Generic, TypeVar

from coordinator.case.model import Case
from coordinator.demand_side.layouts import PROGRAMMES
from coordinator.demand_side.programmes import Kind, Programme, RuleSet
from coordinator.tables.table import Table
from core_ext import NONE

T = TypeVar("T")


class Dated(Generic[T]):
    """Each facility's versions of something, by their dates of effect."""

    def __init__(self, versions: dict[str, dict[int, T]]) -> None:
        self._versions = {code: versions[code] for code in sorted(versions)}
        self.codes = self._versions.keys()
        self._dates_ms = {code: sorted(dated) for code, dated in versions.items()}

    def of(self, code: str, time_ms: int) -> T | None:
        begun = bisect_right(dates_ms := self._dates_ms.get(code, []), time_ms)
        return self._versions[code][dates_ms[begun - 1]] if begun else None

    def at(self, time_ms: int) -> dict[str, T]:
        found = ((code, self.of(code, time_ms)) for code in self._versions)
        return {code: each for code, each in found if each is not None}


def programme_of(row: tuple[Any, ...]) -> Programme:
    fields = dict(zip(PROGRAMMES.fields, row, strict=True))
    del fields["from_ms"]
    fields.update(kind=Kind(fields["kind"]), all_days=bool(fields["all_days"]))
    return Programme(**fields)


class Register(Dated[Programme]):
    def __init__(self, case: Case) -> None:
        self.settings, self.rules = case.settings, RuleSet.of(case.settings)
        table: Table = case[PROGRAMMES]
        versions: dict[str, dict[int, Programme]] = defaultdict(dict)
        for row in table.rows():
            versions[row[0]][NONE if row[-1] is None else row[-1]] = programme_of(row)
        super().__init__(versions)
