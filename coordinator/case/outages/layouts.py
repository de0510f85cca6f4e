"""The table of outages, with the columns that AEMO publishes."""

from coordinator.case.columns import AMOUNT, FACILITY, INTERVAL, mw
from coordinator.rules.record_kinds import KINDS
from coordinator.tables.kinds import Choice, Name
from coordinator.tables.table import Column, Layout
from core_ext import NONE

TYPES = KINDS["outage"].values

OUTAGES = Layout(
    "outages",
    (
        INTERVAL,
        # Not the field `facility`, which must be in facilities.csv: AEMO lists the whole market.
        Column("facility", "code", Name(), aliases=FACILITY.aliases),
        Column("outage_type", "type", Choice(TYPES)),
        mw("ex_ante_outage_mw", AMOUNT, NONE),
        mw("ex_post_outage_mw", AMOUNT, NONE),
    ),
    key=("interval_ms", "code", "type"),
    ignored_headers=("participant_code", "extracted_at"),
)
