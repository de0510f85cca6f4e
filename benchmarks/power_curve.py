"""A curve fitted to a turbine's first months, against its theoretical curve on the later ones."""

import sys
from pathlib import Path

from coordinator.case.curtailment.study import read_history, study
from coordinator.rules.power_curves import CUT_IN_MM_PER_S
from coordinator.tables.problems import Problems
from wem_proto.market_time import from_datetime, to_datetime


def main(path):
    history = read_history(path, Problems())
    moments = map(to_datetime, history["time_ms"].tolist())
    months = sorted({each.replace(day=1, hour=0, minute=0, second=0) for each in moments})
    print("| tested from | rows fitted | rows tested | stoppages | off curve ", end="")
    print("| mean absolute | root mean square | bias |    (kW: fitted / theoretical)")
    for month in months[1:]:
        _, counts, errors = study(history, CUT_IN_MM_PER_S, from_datetime(month))
        fit, test = counts.values()
        pairs = (" / ".join(map(str, both)) for both in zip(*errors.values(), strict=True))
        cells = (f"{month:%B}", fit.used, test.used, test.stoppages, test.off_curve, *pairs)
        print(f"| {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -m benchmarks.power_curve wind-turbine-2018.csv")
    main(Path(sys.argv[1]))
