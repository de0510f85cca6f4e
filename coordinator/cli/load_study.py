"""The work of `wem load-forecast`."""

from collections import Counter
from pathlib import Path

import numpy as np

from coordinator import terminal
from coordinator.case.layouts import DEMAND_HISTORY
from coordinator.cli.printing import print_report
from coordinator.live.reports import listing, section
from coordinator.rules.forecasts import load, scoring
from coordinator.rules.forecasts.load import Forecast
from coordinator.tables.files import read_file
from coordinator.tables.problems import Problems
from core_ext import Ints
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS, format_time
from wem_proto.report_pb2 import Report


def run(path: Path, lead: int, backtest_from_ms: int | None, as_json: bool) -> None:
    if not 1 <= lead <= load.MOST_INTERVALS:
        raise InputError(f"--intervals: give a number from 1 to {load.MOST_INTERVALS}.")
    intervals_ms, rdq_kw = read_history(path)
    if backtest_from_ms is None:
        wanted_ms = intervals_ms[-1] + INTERVAL_MS * np.arange(1, lead + 1)
        forecasts = load.forecast(intervals_ms, rdq_kw, wanted_ms)
    else:
        wanted_ms = _backtested(intervals_ms, backtest_from_ms, lead)
        forecasts = load.backtest(intervals_ms, rdq_kw, wanted_ms, lead)
    if as_json:
        report = listing("forecast", "interval_ms rdq_kw", (each[:2] for each in forecasts))
    elif backtest_from_ms is None:
        report = listing("forecast", "interval_ms rdq_kw method", forecasts)
    else:
        actual_kw = dict(zip(intervals_ms.tolist(), rdq_kw.tolist(), strict=True))
        report = _backtest_report(actual_kw, forecasts, lead)
    counts = Counter(each.method for each in forecasts)
    report.notes.append(f"Method: {', '.join(f'{m} for {n}' for m, n in counts.items())}.")
    if zeros := np.count_nonzero(rdq_kw == 0):
        report.notes.append(f"Rows of 0 MW are taken as missing readings. There are {zeros}.")
    print_report(report, as_json)


def read_history(path: Path) -> tuple[Ints, Ints]:
    """Intervals and their RDQ, in order of time."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Name a file with the columns of demand.csv.")
    problems = Problems()
    if not len(table := read_file(DEMAND_HISTORY, path, problems)):
        raise InputError(f"{path} has no rows. A forecast needs at least one.")
    for warning in problems.warnings:
        terminal.note(warning)
    table = table.sorted_by("interval_ms")
    return table["interval_ms"], table["rdq_kw"]


def _backtested(intervals_ms: Ints, from_ms: int, lead: int) -> Ints:
    wanted_ms = intervals_ms[intervals_ms >= from_ms]
    if not len(wanted_ms):
        last = format_time(int(intervals_ms[-1]))
        raise InputError(f"--backtest-from: no row is that late. The last is {last}.")
    earliest_ms = int(intervals_ms[0]) + lead * INTERVAL_MS
    if wanted_ms[0] < earliest_ms:
        raise InputError(
            f"--backtest-from: a row needs history from {lead} intervals before it. "
            f"Give {format_time(earliest_ms)} or later."
        )
    return wanted_ms


def _backtest_report(actual_kw: dict[int, int], forecasts: list[Forecast], lead: int) -> Report:
    rows = (
        (t, kw, actual_kw[t], scoring.baseline_kw(actual_kw, t, lead), method)
        for t, kw, method in forecasts
    )
    report = listing("backtest", "interval_ms forecast_kw actual_kw baseline_kw method", rows)
    if found := scoring.score(actual_kw, forecasts, lead):
        count, error, baseline = found
        figures = count, f"{error:.3f}", f"{baseline:.3f}"
        ratio = f"{error / baseline:.3f}" if baseline else None
        fields = "intervals# forecast_%# baseline_%# ratio#"
        report.sections.append(
            section("mean_absolute_percentage_error", fields, [(*figures, ratio)])
        )
        report.notes.append("The baseline is the last value plus yesterday's change.")
    else:
        report.notes.append("No error is given, since the baseline needs over a day of history.")
    return report
