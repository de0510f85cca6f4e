"""The load forecast's error by month, beside "the last value plus yesterday's change"."""

import argparse
import time
from itertools import groupby
from pathlib import Path

from coordinator.cli.load_study import read_history
from coordinator.rules.forecasts import load, scoring
from coordinator.tables.times import parse_time
from wem_proto.market_time import to_datetime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="with the columns of demand.csv")
    parser.add_argument("--from", dest="first", type=parse_time, default="2021-04-01 00:00")
    parser.add_argument("--intervals", type=int, nargs="+", default=[2, 48, 96])
    given = parser.parse_args()
    intervals_ms, rdq_kw = read_history(given.file)
    actual_kw = dict(zip(intervals_ms.tolist(), rdq_kw.tolist(), strict=True))
    for lead in given.intervals:
        began = time.process_time()
        made = load.backtest(intervals_ms, rdq_kw, intervals_ms[intervals_ms >= given.first], lead)
        print(f"{lead} intervals ahead, in {time.process_time() - began:.1f} s of CPU")
        months = groupby(made, lambda each: f"{to_datetime(each.interval_ms):%Y-%m}")
        for name, forecasts in [*((month, list(group)) for month, group in months), ("all", made)]:
            if found := scoring.score(actual_kw, forecasts, lead):
                count, error, baseline = found
                print(
                    f"  {name:7} {count:5} rows  MAPE {error:.3f}%  "
                    f"baseline {baseline:.3f}%  ratio {error / baseline:.3f}"
                )


if __name__ == "__main__":
    main()
