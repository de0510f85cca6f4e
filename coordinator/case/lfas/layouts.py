"""The tables of the LFAS market."""

from coordinator.case.columns import (
    AMOUNT,
    ANY_INTERVAL,
    BY_FACILITY,
    BY_INTERVAL,
    FACILITY,
    FROM,
    INTERVAL,
    money,
    mw,
)
from coordinator.tables.kinds import Number
from coordinator.tables.table import Column, Layout
from core_ext import NONE

_PROVIDERS = ("scheduled", "portfolio")
# $/MW for an interval. With at most 100,000 MW, no amount can overflow.
_PRICE = Number(2, 0, 10**6, money=True)
_QUANTITIES = (mw("up_mw", AMOUNT, 0), mw("down_mw", AMOUNT, 0), mw("base_point_mw", AMOUNT, 0))


def _prices(default: int) -> list[Column]:
    return [Column(f"{way}_price", f"{way}_price_cents", _PRICE, default) for way in ("up", "down")]


OFFERS = Layout(
    "lfas_offers",
    (ANY_INTERVAL, FACILITY, *_QUANTITIES, *_prices(NONE), FROM),
    (*BY_FACILITY, "from_ms"),
    facility_types=_PROVIDERS,
)
REQUIREMENTS = Layout("lfas_requirements", (INTERVAL, mw("up_mw"), mw("down_mw")), BY_INTERVAL)
# What was selected, at the prices that all are paid. A row of zeros is one that was disabled.
ENABLEMENT = Layout(
    "lfas_enablement",
    (
        INTERVAL,
        FACILITY,
        *_QUANTITIES,
        *_prices(0),
        # How much of the up and down MW is backup.
        mw("backup_up_mw", AMOUNT, 0),
        mw("backup_down_mw", AMOUNT, 0),
    ),
    BY_FACILITY,
    facility_types=_PROVIDERS,
)
SUBMITTED = (OFFERS, REQUIREMENTS)

PAYMENTS = Layout(
    "lfas",
    (*ENABLEMENT.columns, mw("paid_up_mw"), mw("paid_down_mw"), money("lfas_amount")),
    BY_FACILITY,
)
RESULTS = (PAYMENTS,)
