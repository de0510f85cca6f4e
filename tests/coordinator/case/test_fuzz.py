"""Whatever is in a folder, it is refused with reasons or gives statements that balance."""

import tempfile
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator import CaseError
from coordinator.case import layouts
from coordinator.rules.settings import Settings
from coordinator.tables.kinds import Choice, Interval, Name, Number
from tests.coordinator.case.market import Market, contents

TIMES = [f"2024-03-04 {time}" for time in ("07:30", "17:00", "17:30", "18:00", "18:30", "19:30")]
CODES = ["KARRI", "KARRI_COAL", "KARRI_GAS", "TUART_CCGT", "WANDOO_GT", "BANKSIA_WF", "NEW"]
PARTICIPANTS = ["KARRI_POWER", "TUART_ENERGY", "NOTIONAL", "=NEW"]
JUNK = ["", '"', ",,,,,,,,,,,,x", "x", "-1", "1e99", "\n", "1,5", "MAX"]
VALUES = ["0", "1", "-1", "200", "1000000", "-1e6", "0.001", "inf", '"x"', "[]", "18:00:00"]


def plausible(column):
    """Cells that the column itself accepts, out to its limits."""
    kind = column.kind
    if isinstance(kind, Number):
        return [kind.format(value) for value in (kind.low, kind.high, 1, 10**kind.places)]
    if isinstance(kind, Name):
        return CODES if column.field == "facility" else PARTICIPANTS
    if isinstance(kind, Choice):
        return kind.options
    return TIMES if isinstance(kind, Interval) else ["2024-03-03", "2024-03-04"]


def alter(market, layout, random):
    headers = [column.header for column in layout.columns]
    there = (market.folder / layout.file).exists()
    rows = [line.split(",") for line in market.lines(layout.file)[1:]] if there else []
    rows = [row + [""] * (len(headers) - len(row)) for row in rows]
    action = random.choice(["cell"] * 4 + ["column", "add", "add", "drop", "junk", "remove"])
    if action == "add" or not rows:
        rows.append([random.choice(plausible(column)) for column in layout.columns])
    row, place = random.choice(rows), random.randrange(len(headers))
    cell = random.choice(JUNK if action == "junk" else plausible(layout.columns[place]))
    for changed in {"cell": [row], "junk": [row], "column": rows}.get(action, []):
        changed[place] = cell
    if action == "drop":
        rows.remove(row)
    market.write(layout.file, *map(",".join, [headers, *rows]))
    if action == "remove":
        market.remove(layout.file)


def runs(market):
    try:
        totals = market.run(merit_order=True).totals
    except CaseError:
        return False
    assert sum(total.total_amount for total in totals.values()) == 0
    return True


@settings(max_examples=8)
@given(st.randoms(use_true_random=True))
def test_a_folder_altered_step_by_step(random):
    """Refused steps are undone, so that the accepted ones add up to a strange but valid case."""
    with tempfile.TemporaryDirectory() as parent:
        market = Market(Path(parent))
        for _ in range(15):
            before = contents(market.folder)
            for _ in range(random.choice([1, 1, 3])):
                alter(market, random.choice([layouts.FACILITIES, *layouts.INPUTS]), random)
            if random.random() < 0.1:
                key = random.choice(list(Settings.model_fields))
                market.write("market.toml", f"{key} = {random.choice(VALUES)}")
            if not runs(market):
                market.remove(*contents(market.folder))
                for name, content in before.items():
                    (market.folder / name).write_bytes(content)
