"""The guidelines that are in force for a portfolio's units."""

from coordinator.case.model import Case
from coordinator.case.plans.layouts import GUIDELINES
from coordinator.rules.portfolio import Guideline
from coordinator.rules.standing import Facility, Registry


def guidelines_at(case: Case, time_ms: int) -> dict[str, Guideline]:
    table = case[GUIDELINES]
    begun = table.take(table["from_ms"] <= time_ms).sorted_by("from_ms")
    return {code: Guideline(*rest) for code, *rest in begun.rows("facility", *Guideline._fields)}


def is_guided(registry: Registry, facility: Facility, guidelines: dict[str, Guideline]) -> bool:
    units = registry.meters_of(facility)
    return units != [facility] and any(unit.code in guidelines for unit in units)
