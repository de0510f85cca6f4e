"""Layouts in which AEMO publishes what a case needs. Its SCADA and outages need only aliases."""

from dataclasses import dataclass

import numpy as np

from coordinator.case.columns import AMOUNT, BY_FACILITY, DOLLARS, FACILITY, INTERVAL, choice
from coordinator.tables.kinds import OfferPrice
from coordinator.tables.numbers import DecimalMark
from coordinator.tables.problems import Problems
from coordinator.tables.reader import report
from coordinator.tables.table import BAD, Column, Layout, Table
from core_ext import AT_CAP, NONE

# Those of balancing-summary. Whichever a table does not use, it passes over.
SUMMARY_HEADERS = (
    "load_forecast_mw",
    "forecast_as_at",
    "scheduled_generation_mw",
    "non_scheduled_generation_mw",
    "total_generation_mw",
    "final_price",
    "extracted_at",
)
_UNAVAILABLE = AT_CAP + 1


@dataclass(frozen=True)
class _SubmittedPrice(OfferPrice):
    def parse(self, text: str, mark: DecimalMark) -> int:
        return _UNAVAILABLE if text.casefold() == "unav" else super().parse(text, mark)


SUBMISSIONS = Layout(
    "offers",
    (
        INTERVAL,
        FACILITY,
        choice("type", "balancing", "unavailable"),
        Column(
            "Submitted Price ($/MWh)",
            "price_cents",
            _SubmittedPrice(2, DOLLARS.low, DOLLARS.high, money=True),
            NONE,
        ),
        Column("BMO Quantity (MW)", "quantity_kw", AMOUNT, NONE),
    ),
    BY_FACILITY,
    groups=True,
    ignored_headers=("submitted_quantity_mw", "participant_code", "extracted_at"),
)


def as_offers(layout: Layout, rows: Table, problems: Problems) -> Table:
    """Unavailable MW are not offered. A facility that has nothing else keeps one empty pair, so
    that no standing offer takes its place.
    """
    out = (rows["type"] == 1) | (rows["price_cents"] == _UNAVAILABLE)
    cells = {}
    for field, nothing in (("price_cents", AT_CAP), ("quantity_kw", 0)):
        blank = ~out & (rows[field] == NONE)
        report(rows, blank, field, lambda _: "it is blank, and a number is needed", problems)
        cells[field] = np.where(out, nothing, np.where(blank, BAD, rows[field]))
    starts, kept = rows.run_starts(*BY_FACILITY), ~out
    kept[starts[np.logical_and.reduceat(out, starts)]] = True
    keys = {field: rows[field] for field in BY_FACILITY}
    values = keys | cells | {"from_ms": np.full(len(rows), NONE)}
    return Table(layout, values, rows.names, rows.lines).take(kept)
