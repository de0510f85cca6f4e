"""The native core: merit order, dispatch, price and settlement, for many intervals in one call.

Integer arrays go in and come out, the GIL is released, and there is no I/O. This package is
private to the coordinator.
"""

from core_ext.arrays import (
    AT_CAP,
    AT_MINIMUM,
    LFAS_DOWN,
    LFAS_UP,
    MAX_FACILITIES,
    MAX_KW,
    MAX_LOSS_FACTOR_PPM,
    MAX_PAIRS,
    MAX_PRICE_CENTS,
    NONE,
    OTHER_SERVICE,
    Book,
    Dispatch,
    FacilitySettlement,
    Fleet,
    Ints,
    MeritOrder,
    Meters,
    Offers,
    Performance,
    Prices,
    Statements,
)
from core_ext.calls import dispatch, merit_order, price, settle_facilities, settle_participants

__all__ = [
    "AT_CAP",
    "AT_MINIMUM",
    "LFAS_DOWN",
    "LFAS_UP",
    "MAX_FACILITIES",
    "MAX_KW",
    "MAX_LOSS_FACTOR_PPM",
    "MAX_PAIRS",
    "MAX_PRICE_CENTS",
    "NONE",
    "OTHER_SERVICE",
    "Book",
    "Dispatch",
    "FacilitySettlement",
    "Fleet",
    "Ints",
    "MeritOrder",
    "Meters",
    "Offers",
    "Performance",
    "Prices",
    "Statements",
    "dispatch",
    "merit_order",
    "price",
    "settle_facilities",
    "settle_participants",
]
