"""What outages leave of each scheduled facility and portfolio."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.case.outages.layouts import OUTAGES
from coordinator.rules.standing import Facility, FacilityType, Registry, ints
from coordinator.tables.problems import Problems, quoted, suggestion
from coordinator.tables.reader import report
from coordinator.tables.table import Table
from core_ext import NONE, Ints
from wem_proto.market_time import format_time
from wem_proto.units import format_mw

_MOST_NOTES = 20


def out_kw(outages: Table) -> Ints:
    """The ex-post figure, which is what happened, and until there is one the ex-ante."""
    after_kw = outages["ex_post_outage_kw"]
    return np.where(after_kw == NONE, outages["ex_ante_outage_kw"], after_kw)


def counted(case: Case) -> Iterator[tuple[Registry, Table]]:
    """For each period, the rows that bear on a scheduled facility or portfolio."""
    for from_ms, until_ms, registry in case.periods:
        rows = case.between(OUTAGES, from_ms, until_ms)
        codes = [m.code for m in registry.meters if m.type is not FacilityType.NON_SCHEDULED]
        if len(rows := rows.take(rows.places("code", codes) >= 0)):
            yield registry, rows


def with_outages(case: Case) -> Case:
    """Its availability, lowered by its outages."""
    if not case.has(OUTAGES):
        return case
    available = case[layouts.AVAILABILITY]
    for registry, rows in counted(case):
        for facility in registry.balancing:
            if left := _left(rows, facility, registry.meters_of(facility)):
                available = available.followed_by(left)
    available = available.sorted_by("interval_ms", "facility", "available_kw")
    lowest = available.take(available.run_starts("interval_ms", "facility"))
    return case.without(OUTAGES).with_tables(lowest)


def _left(rows: Table, facility: Facility, meters: list[Facility]) -> Table | None:
    """As in a live market, a portfolio has what its units have, up to its own capacity."""
    codes = [meter.code for meter in meters]
    if set(codes).isdisjoint(rows.names["code"]):
        return None
    firsts, sums_kw = _sums(rows.take(rows.places("code", codes) >= 0))
    capacities_kw = ints(meter.capacity_kw for meter in meters)
    lost_kw = np.minimum(sums_kw, capacities_kw[firsts.places("code", codes)])
    starts = firsts.run_starts("interval_ms")
    left_kw = capacities_kw.sum() - np.add.reduceat(lost_kw, starts)
    return Table.of(
        layouts.AVAILABILITY,
        interval_ms=firsts["interval_ms"][starts],
        facility=[facility.code] * len(starts),
        available_kw=np.minimum(left_kw, facility.capacity_kw),
    )


def _sums(rows: Table) -> tuple[Table, Ints]:
    """The first row for each interval and facility, and the MW of all its rows."""
    starts = rows.run_starts("interval_ms", "code")
    return rows.take(starts), np.add.reduceat(out_kw(rows), starts)


def check_outages(case: Case, problems: Problems) -> None:
    outages = case[OUTAGES]
    if not len(outages):
        return
    message = "it is blank, and so is the ex-post outage; give one, or 0 for no outage"
    report(outages, out_kw(outages) == NONE, "ex_ante_outage_kw", lambda _: message, problems)
    sound = outages.having(*OUTAGES.fields)
    case = case.with_tables(sound.take(out_kw(sound) != NONE))
    notes = [*_passed_over(case, problems), *_above_capacity(case)]
    for line, column, note in notes[:_MOST_NOTES]:
        problems.warn(OUTAGES.file, line or None, column, note)
    if len(notes) > _MOST_NOTES:
        problems.warn(OUTAGES.file, None, None, f"and {len(notes) - _MOST_NOTES} more notes")


def _passed_over(case: Case, problems: Problems) -> Iterator[tuple[int, str, str]]:
    known = case[layouts.FACILITIES].names["facility"]
    counts: Counter[tuple[str, str]] = Counter()
    lines: dict[tuple[str, str], int] = {}
    for from_ms, until_ms, registry in case.periods:
        rows = case.between(OUTAGES, from_ms, until_ms)
        _, firsts, sizes = np.unique(rows["code"], return_index=True, return_counts=True)
        for first, size in zip(firsts.tolist(), sizes.tolist(), strict=True):
            code, line = rows.name("code", first), int(rows.lines[first])
            facility = registry.facilities.get(code)
            if facility is None:
                why = "not yet in effect" if code in known else "not a facility of this market"
            elif facility.type is FacilityType.NON_SCHEDULED:
                why = "non-scheduled, and its forecast stands for its availability"
            else:
                if facility not in registry.meters_of(facility):
                    message = f"{code} is metered by its units; name the one that is out"
                    problems.error(OUTAGES.file, line or None, "facility", message)
                continue
            counts[code, why] += size
            lines.setdefault((code, why), line)
    for n, ((code, why), count) in enumerate(counts.items()):
        hint = suggestion(code, known) if code not in known and n < _MOST_NOTES else ""
        unused = "its row is" if count == 1 else f"its {count} rows are"
        yield lines[code, why], "facility", f"{quoted(code)} is {why}, so {unused} not used{hint}"


def _above_capacity(case: Case) -> Iterator[tuple[int, None, str]]:
    for registry, rows in counted(case):
        firsts, sums_kw = _sums(rows)
        capacities_kw = ints(meter.capacity_kw for meter in registry.meters)
        capacities_kw = capacities_kw[firsts.places("code", registry.meter_codes)]
        over = np.flatnonzero(sums_kw > capacities_kw)
        for row in over[np.unique(firsts["code"][over], return_index=True)[1]].tolist():
            yield (
                int(firsts.lines[row]),
                None,
                f"{firsts.name('code', row)} has {format_mw(int(sums_kw[row]))} MW out at "
                f"{format_time(int(firsts['interval_ms'][row]))}, above its capacity of "
                f"{format_mw(int(capacities_kw[row]))} MW, so it counts as wholly out",
            )
