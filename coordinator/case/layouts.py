"""Every table of a case and of its results. Each column is declared here and nowhere else."""

from coordinator.rules.standing import UNITY_PPM, FacilityType
from coordinator.tables.kinds import FLAG, Choice, Interval, Name, Number, OfferPrice, TradingDay
from coordinator.tables.table import Column, Layout
from core_ext import MAX_KW, MAX_LOSS_FACTOR_PPM, MAX_PRICE_CENTS, NONE

_AMOUNT = Number(3, 0, MAX_KW)
_SIGNED = Number(3, -MAX_KW, MAX_KW)
_POSITIVE = Number(3, 1, MAX_KW)
_DOLLARS = Number(2, -MAX_PRICE_CENTS, MAX_PRICE_CENTS, money=True)
RANDOM_NUMBER_UNIT = 10**9
_RANDOM = Number(9, -9 * 10**18 // 2, 9 * 10**18, truncates=True)


def _mw(header: str, kind: Number = _AMOUNT, default: int | None = None, *aliases: str) -> Column:
    return Column(header, header.replace("_mw", "_kw"), kind, default, aliases)


def _money(header: str) -> Column:
    return Column(header, f"{header.removesuffix('_amount')}_cents", _DOLLARS)


def _choice(header: str, *options: str) -> Column:
    return Column(header, header, Choice(options), default=0)


_INTERVAL = Column("interval", "interval_ms", Interval(), aliases=("trading_interval",))
_FROM = Column("effective_from", "from_ms", Interval(), NONE)
_FACILITY = Column("facility", "facility", Name(), aliases=("facility_code",))
_PARTICIPANT = Column("participant", "participant", Name(), aliases=("participant_code",))
_BY_INTERVAL = ("interval_ms",)
_BY_FACILITY = ("interval_ms", "facility")
_BY_PARTICIPANT = ("interval_ms", "participant")

FACILITIES = Layout(
    "facilities",
    (
        _FACILITY,
        _PARTICIPANT,
        Column("type", "type", Choice(tuple(kind.name.lower() for kind in FacilityType))),
        _mw("capacity_mw"),
        Column("loss_factor", "loss_factor_ppm", Number(6, 1, MAX_LOSS_FACTOR_PPM), UNITY_PPM),
        _mw("ramp_up_mw_per_min", _POSITIVE, NONE),
        _mw("ramp_down_mw_per_min", _POSITIVE, NONE),
        _choice("fuel", "non_liquid", "liquid"),
        _choice("standing", "meets", "conditional", "not_meeting"),
        _mw("min_generation_mw", _AMOUNT, 0),
        _choice("spinning_reserve_class", "none", "a", "b", "c"),
        _choice("load_rejection_class", "none", "a", "b"),
        Column("direct_control", "direct_control", FLAG, 0),
        _mw("tolerance_mw", _POSITIVE, NONE),
        _FROM,
    ),
    key=("facility", "from_ms"),
)
PRICE_LIMITS = Layout(
    "price_limits",
    (_FROM, _money("min_price"), _money("max_price"), _money("alt_max_price")),
    key=("from_ms",),
)
OFFERS = Layout(
    "offers",
    (
        Column("interval", "interval_ms", Interval(), NONE, _INTERVAL.aliases),
        _FACILITY,
        Column("price", "price_cents", OfferPrice(2, _DOLLARS.low, _DOLLARS.high, money=True)),
        _mw("quantity_mw"),
        _FROM,
    ),
    key=("interval_ms", "facility", "from_ms"),
    groups=True,
)
RANDOM_NUMBERS = Layout(
    "random_numbers",
    (
        Column("trading_day", "trading_day_ms", TradingDay(), aliases=("trading_date",)),
        _FACILITY,
        Column("number", "number", _RANDOM),
    ),
    key=("trading_day_ms", "facility"),
)
DEMAND = Layout("demand", (_INTERVAL, _mw("rdq_mw")), _BY_INTERVAL)
NON_SCHEDULED_FORECASTS = Layout(
    "non_scheduled_forecasts", (_INTERVAL, _FACILITY, _mw("eoi_mw", _SIGNED)), _BY_FACILITY
)
SERVICES = Layout(
    "services",
    (
        _INTERVAL,
        _FACILITY,
        _mw("lfas_up_mw", _AMOUNT, 0),
        _mw("lfas_down_mw", _AMOUNT, 0),
        Column("other_as", "other_as", FLAG, 0),
    ),
    _BY_FACILITY,
)
AVAILABILITY = Layout("availability", (_INTERVAL, _FACILITY, _mw("available_mw")), _BY_FACILITY)
SCADA = Layout(
    "scada",
    (
        _INTERVAL,
        _FACILITY,
        _mw("energy_mwh", _SIGNED, None, "energy_generated_mwh"),
        _mw("eoi_mw", _SIGNED, None, "eoi_quantity_mw"),
        _mw("unconstrained_mwh", _SIGNED, NONE),
        _mw("spinning_response_mwh", _AMOUNT, 0),
        _mw("rejection_response_mwh", _AMOUNT, 0),
    ),
    _BY_FACILITY,
    ignored_headers=("participant_code", "extracted_at"),
)
SOI = Layout("soi", (_INTERVAL, _FACILITY, _mw("soi_mw", _SIGNED)), _BY_FACILITY)
FIXED_PRICES = Layout("fixed_prices", (_INTERVAL, _money("price")), _BY_INTERVAL)
INSTRUCTIONS = Layout(
    "instructions",
    (
        _INTERVAL,
        _FACILITY,
        _mw("target_mw"),
        _mw("instructed_mwh", _SIGNED, NONE),
        Column("compliant", "compliant", FLAG, 1),
    ),
    _BY_FACILITY,
)
POSITIONS = Layout(
    "positions",
    (_INTERVAL, _PARTICIPANT, _mw("ncp_mwh", _SIGNED, 0), _mw("consumption_mwh", _AMOUNT, 0)),
    _BY_PARTICIPANT,
)

# What is known before the event, and may be loaded into a live market.
SUBMITTED = (
    FACILITIES,
    PRICE_LIMITS,
    OFFERS,
    DEMAND,
    NON_SCHEDULED_FORECASTS,
    SERVICES,
    AVAILABILITY,
    POSITIONS,
)
INPUTS = (*SUBMITTED, RANDOM_NUMBERS, SCADA, SOI, FIXED_PRICES, INSTRUCTIONS)

MERIT_ORDER = Layout(
    "merit_order",
    (
        _INTERVAL,
        Column("rank", "rank", Number(0, 1, MAX_KW)),
        _FACILITY,
        _money("price"),
        _mw("quantity_mw"),
    ),
    _BY_INTERVAL,
    groups=True,
)
FORECAST = Layout(
    "forecast",
    (
        _INTERVAL,
        _mw("rdq_mw"),
        _mw("non_scheduled_mw"),
        _money("price"),
        _money("price_low"),
        _money("price_high"),
        _mw("shortfall_mw", _SIGNED),
    ),
    _BY_INTERVAL,
)
DISPATCH = Layout(
    "dispatch", (_INTERVAL, _FACILITY, _mw("forecast_mw"), _mw("target_mw")), _BY_FACILITY
)
PRICES = Layout(
    "prices", (_INTERVAL, _mw("rdq_mw"), _money("price"), _mw("non_scheduled_mw")), _BY_INTERVAL
)
FACILITY_SETTLEMENT = Layout(
    "facility_settlement",
    (
        _INTERVAL,
        _FACILITY,
        _mw("energy_mwh", _SIGNED),
        _mw("min_tes_mwh", _AMOUNT, NONE),
        _mw("max_tes_mwh", _AMOUNT, NONE),
        _mw("constrained_on_mwh"),
        _mw("constrained_off_mwh"),
        _money("constrained_on_amount"),
        _money("constrained_off_amount"),
    ),
    _BY_FACILITY,
)
STATEMENTS = Layout(
    "statements",
    (
        _INTERVAL,
        _PARTICIPANT,
        _mw("balancing_mwh", _SIGNED),
        _money("energy_amount"),
        _money("constrained_amount"),
        _money("uplift_amount"),
        _money("total_amount"),
    ),
    _BY_PARTICIPANT,
)

FORECAST_RESULTS = (FORECAST, DISPATCH)
SETTLEMENT_RESULTS = (PRICES, FACILITY_SETTLEMENT, STATEMENTS)
RESULTS = (MERIT_ORDER, *FORECAST_RESULTS, *SETTLEMENT_RESULTS)
