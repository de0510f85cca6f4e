"""A case folder in, a folder of results out."""

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from itertools import chain
from pathlib import Path

from coordinator.case import engine, layouts
from coordinator.case.plans.layouts import RESOURCE_PLANS
from coordinator.case.plans.resource_plans import assessed
from coordinator.demand_side import studies
from coordinator.folders import catalogue
from coordinator.folders.alerts import Alerts
from coordinator.folders.folder import read_case
from coordinator.staging import staged
from coordinator.tables.problems import Problem, Problems
from coordinator.tables.table import Layout, Table
from coordinator.tables.writer import append_rows, start_file
from wem_proto.market_time import to_datetime
from wem_proto.units import format_dollars, format_mw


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
    problems = Problems()
    inputs = read_case(Path(case), problems)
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
    with staged(Path(out), outdated=(layout.file for layout in catalogue.RESULTS)) as draft:
        for layout in written:
            start_file(draft, layout)
        plans = assessed(inputs) if len(inputs[RESOURCE_PLANS]) else ()
        for table in chain(engine.results(inputs, merit_order=merit_order), plans, demand_side):
            if table.layout not in written:
                written.append(table.layout)
                start_file(draft, table.layout)
            append_rows(draft, table)
            tally.add(table)
            alerts.add(table)
    alerts.report(problems)
    return tally.summary(tuple(Path(out, layout.file) for layout in written), problems.warnings)


class Tally:
    """Gathers a summary from results as they pass."""

    def __init__(self) -> None:
        self._prices: dict[Layout, dict[datetime, Decimal]] = {
            layouts.FORECAST: {},
            layouts.PRICES: {},
        }
        self._sums: dict[str, list[int]] = defaultdict(lambda: [0] * 7)

    def add(self, table: Table) -> None:
        if table.layout in self._prices:
            self._prices[table.layout].update(
                (to_datetime(interval_ms), Decimal(format_dollars(price_cents)))
                for interval_ms, price_cents in table.rows("interval_ms", "price_cents")
            )
        elif table.layout is layouts.STATEMENTS:
            for _, participant, *values in table.rows():
                sums = zip(self._sums[participant], values, strict=True)
                self._sums[participant] = [so_far + value for so_far, value in sums]

    def summary(self, files: tuple[Path, ...], warnings: tuple[Problem, ...]) -> RunSummary:
        totals = {
            name: ParticipantTotal(
                Decimal(format_mw(kwh)), *map(Decimal, map(format_dollars, cents))
            )
            for name, (kwh, *cents) in sorted(self._sums.items())
        }
        prices = self._prices
        return RunSummary(files, prices[layouts.FORECAST], prices[layouts.PRICES], totals, warnings)
