"""A case folder in, a folder of results out."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.case import engine, layouts
from coordinator.case.model import Case
from coordinator.case.plans.layouts import RESOURCE_PLANS
from coordinator.case.plans.resource_plans import assessed
from coordinator.demand_side import studies
from coordinator.folders import catalogue
from coordinator.folders.alerts import Alerts
from coordinator.folders.folder import Progress, read_case, unwatched
from coordinator.staging import staged
from coordinator.tables.problems import Problem, Problems
from coordinator.tables.table import Layout, Table
from coordinator.tables.writer import append_rows, csv_rows, start_file
from coordinator.threads import in_order
from wem_proto.market_time import to_datetime
from wem_proto.units import format_dollars, format_mw

REPORT_FILE = "report.html"


@dataclass(frozen=True)
class ParticipantTotal:
    """A participant's statements, summed over the run. Positive amounts are paid to it."""

    balancing_mwh: Decimal
    energy_amount: Decimal
    constrained_amount: Decimal
    uplift_amount: Decimal
    total_amount: Decimal
    lfas_amount: Decimal
    demand_side_amount: Decimal


@dataclass(frozen=True)
class RunSummary:
    """The headline results of a run. Prices are in $/MWh, by the start of their interval."""

    files: tuple[Path, ...]
    forecast_prices: Mapping[datetime, Decimal]
    prices: Mapping[datetime, Decimal]
    totals: Mapping[str, ParticipantTotal]
    warnings: tuple[Problem, ...]
    # Of the intervals in `prices`, those that have one.
    official_prices: Mapping[datetime, Decimal]


def run_case(
    case: str | os.PathLike[str], out: str | os.PathLike[str], *, merit_order: bool = False
) -> RunSummary:
    """Forecast, dispatch, price and settle a case folder, as `wem run` does.

    Args:
        case: The folder of input files.
        out: The folder for the result files, made if need be. They replace any earlier results.
        merit_order: Also write `merit_order.csv`.

    Raises:
        CaseError: The input has faults, all of which are in its `problems`.
        WemError: The case folder cannot be read, or the results cannot be written.

    Either way, nothing was written.
    """
    return run_folder(Path(case), Path(out), merit_order, unwatched)


def run_folder(
    case: Path,
    out: Path,
    merit_order: bool,
    progress: Progress,
    report: Callable[[Case, Path, RunSummary], str] | None = None,
) -> RunSummary:
    """`report` makes a page from the case, the folder of its results and their summary."""
    problems = Problems()
    inputs = read_case(case, problems, progress=progress)
    written: list[Layout] = []
    if inputs.has(layouts.DEMAND):
        written += [layouts.MERIT_ORDER] * merit_order + list(layouts.FORECAST_RESULTS)
    elif merit_order:
        problems.warn(
            layouts.DEMAND.file, None, None, "without it there is no forecast merit order"
        )
    if inputs.has(layouts.SCADA):
        written += layouts.SETTLEMENT_RESULTS
    for layout in (layouts.OFFERS, layouts.DEMAND, layouts.SCADA):
        if inputs.has(layout) and not len(inputs[layout]):
            problems.warn(layout.file, None, None, "it has no rows")
    inputs, demand_side = studies.applied(inputs, problems, merit_order)
    tally, alerts = Tally(), Alerts()
    outdated = [layout.file for layout in catalogue.RESULTS] + _own_report(out)
    with staged(out, outdated) as draft:
        for layout in written:
            start_file(draft, layout)
        plans = assessed(inputs) if len(inputs[RESOURCE_PLANS]) else ()
        others = ((table, csv_rows(table)) for table in (*plans, *demand_side))
        for table, rows in chain(_results(inputs, merit_order, progress), others):
            if table.layout not in written:
                written.append(table.layout)
                start_file(draft, table.layout)
            append_rows(draft, table, rows)
            tally.add(table)
            alerts.add(table)
        alerts.report(problems)
        if inputs.has(layouts.OFFICIAL_PRICES) and not tally.prices[layouts.PRICE_DIFFERENCES]:
            message = "it has no price for any interval that was priced, so none is compared"
            problems.warn(layouts.OFFICIAL_PRICES.file, None, None, message)
        files = [out / layout.file for layout in written] + [out / REPORT_FILE] * bool(report)
        summary = tally.summary(tuple(files), problems.warnings)
        if report:
            (draft / REPORT_FILE).write_text(report(inputs, draft, summary), "utf-8")
    return summary


def _own_report(out: Path) -> list[str]:
    """An earlier run's is outdated too, but a file of the user's with that name is not."""
    with suppress(OSError), (out / REPORT_FILE).open("rb") as file:
        return [REPORT_FILE] * (b"A report of wem run" in file.read(100))
    return []


def _results(case: Case, merit_order: bool, progress: Progress) -> Iterator[tuple[Table, bytes]]:
    def written(count: int, finish: Callable[[], list[Table]]) -> tuple[int, list[Any]]:
        return count, [(table, csv_rows(table)) for table in finish()]

    intervals, done = len(case.intervals_ms()), 0
    jobs = (partial(written, *batch) for batch in engine.batches(case, merit_order))
    for count, tables in in_order(jobs):
        yield from tables
        progress("Running", intervals, done := done + count)


class Tally:
    """Gathers a summary from results as they pass."""

    def __init__(self) -> None:
        priced = layouts.FORECAST, layouts.PRICES, layouts.PRICE_DIFFERENCES
        self.prices: dict[Layout, dict[datetime, Decimal]] = {layout: {} for layout in priced}
        self._sums: dict[str, list[int]] = defaultdict(lambda: [0] * 7)

    def add(self, table: Table) -> None:
        if table.layout in self.prices:
            official = table.layout is layouts.PRICE_DIFFERENCES
            self.prices[table.layout].update(
                (to_datetime(interval_ms), Decimal(cents).scaleb(-2))
                for interval_ms, cents in table.rows(
                    "interval_ms", f"{'official_' * official}price_cents"
                )
            )
        elif table.layout is layouts.STATEMENTS and len(table):
            table = table.sorted_by("participant")
            starts = table.run_starts("participant")
            for n, field in enumerate(list(table.layout.fields)[2:]):
                # In halves, since a sum over many intervals may pass 64 bits.
                halves = (
                    np.add.reduceat(h, starts).tolist() for h in np.divmod(table[field], 2**32)
                )
                for row, high, low in zip(starts, *halves, strict=True):
                    self._sums[table.name("participant", row)][n] += (high << 32) + low

    def summary(self, files: tuple[Path, ...], warnings: tuple[Problem, ...]) -> RunSummary:
        totals = {
            name: ParticipantTotal(
                Decimal(format_mw(kwh)), *map(Decimal, map(format_dollars, cents))
            )
            for name, (kwh, *cents) in sorted(self._sums.items())
        }
        forecast, balancing, official = self.prices.values()
        return RunSummary(files, forecast, balancing, totals, warnings, official)
