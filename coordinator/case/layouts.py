"""Every table of a case and of its results. Each column is declared once, here or by its topic."""

from dataclasses import replace

from coordinator.case import aemo
from coordinator.case.columns import (
    AMOUNT,
    ANY_INTERVAL,
    BY_FACILITY,
    BY_INTERVAL,
    BY_PARTICIPANT,
    DOLLARS,
    FACILITY,
    FROM,
    INTERVAL,
    PARTICIPANT,
    POSITIVE,
    SIGNED,
    choice,
    money,
    mw,
)
from coordinator.case.curtailment import layouts as curtailment
from coordinator.case.lfas import layouts as lfas
from coordinator.case.outages import layouts as outages
from coordinator.case.plans import layouts as plans
from coordinator.case.security import layouts as security
from coordinator.rules.standing import UNITY_PPM, FacilityType
from coordinator.tables.kinds import FLAG, Choice, Number, OfferPrice, TradingDay
from coordinator.tables.table import Column, Layout, Published
from core_ext import MAX_KW, MAX_LOSS_FACTOR_PPM, NONE

RANDOM_NUMBER_UNIT = 10**9
_RANDOM = Number(9, -9 * 10**18 // 2, 9 * 10**18, truncates=True)

FACILITIES = Layout(
    "facilities",
    (
        FACILITY,
        PARTICIPANT,
        Column("type", "type", Choice(tuple(kind.name.lower() for kind in FacilityType))),
        mw("capacity_mw"),
        Column("loss_factor", "loss_factor_ppm", Number(6, 1, MAX_LOSS_FACTOR_PPM), UNITY_PPM),
        mw("ramp_up_mw_per_min", POSITIVE, NONE),
        mw("ramp_down_mw_per_min", POSITIVE, NONE),
        choice("fuel", "non_liquid", "liquid"),
        choice("standing", "meets", "conditional", "not_meeting"),
        mw("min_generation_mw", AMOUNT, 0, "min_gen_mw", "minimum_generation_mw"),
        choice("spinning_reserve_class", "none", "a", "b", "c"),
        choice("load_rejection_class", "none", "a", "b"),
        Column("direct_control", "direct_control", FLAG, 0),
        mw("tolerance_mw", POSITIVE, NONE),
        mw("spinning_reserve_mw", AMOUNT, 0),
        mw("load_rejection_mw", AMOUNT, 0),
        mw("ready_reserve_mw", AMOUNT, 0),
        Column("min_response_minutes", "min_response_minutes", Number(0, 0, 1440), 0),
        FROM,
    ),
    key=("facility", "from_ms"),
)
PRICE_LIMITS = Layout(
    "price_limits",
    (FROM, money("min_price"), money("max_price"), money("alt_max_price")),
    key=("from_ms",),
)
OFFERS: Layout = Layout(
    "offers",
    (
        ANY_INTERVAL,
        FACILITY,
        Column("price", "price_cents", OfferPrice(2, DOLLARS.low, DOLLARS.high, money=True)),
        mw("quantity_mw"),
        FROM,
    ),
    key=("interval_ms", "facility", "from_ms"),
    groups=True,
    published=Published(
        aemo.SUBMISSIONS,
        "Submitted Price ($/MWh)",
        lambda rows, problems: aemo.as_offers(OFFERS, rows, problems),
    ),
)
RANDOM_NUMBERS = Layout(
    "random_numbers",
    (
        Column("trading_day", "trading_day_ms", TradingDay(), aliases=("trading_date",)),
        FACILITY,
        Column("number", "number", _RANDOM),
    ),
    key=("trading_day_ms", "facility"),
)
DEMAND = Layout(
    "demand",
    (INTERVAL, mw("rdq_mw", AMOUNT, None, "load_forecast_mw")),
    BY_INTERVAL,
    ignored_headers=aemo.SUMMARY_HEADERS,
)
# To forecast from. Of AEMO's summary, that is what was generated.
DEMAND_HISTORY = replace(
    DEMAND, columns=(INTERVAL, mw("rdq_mw", AMOUNT, None, "total_generation_mw"))
)
OFFICIAL_PRICES = Layout(
    "official_prices",
    (INTERVAL, Column("price", "price_cents", DOLLARS, NONE, ("final_price",))),
    BY_INTERVAL,
    ignored_headers=(*aemo.SUMMARY_HEADERS, "rdq_mw"),
)
NON_SCHEDULED_FORECASTS = Layout(
    "non_scheduled_forecasts", (INTERVAL, FACILITY, mw("eoi_mw", SIGNED)), BY_FACILITY
)
SERVICES = Layout(
    "services",
    (
        INTERVAL,
        FACILITY,
        mw("lfas_up_mw", AMOUNT, 0),
        mw("lfas_down_mw", AMOUNT, 0),
        Column("other_as", "other_as", FLAG, 0),
        Column("unreliable", "unreliable", FLAG, 0, ("commissioning",)),
    ),
    BY_FACILITY,
)
AVAILABILITY = Layout("availability", (INTERVAL, FACILITY, mw("available_mw")), BY_FACILITY)
SCADA = Layout(
    "scada",
    (
        INTERVAL,
        FACILITY,
        mw("energy_mwh", SIGNED, None, "energy_generated_mwh"),
        mw("eoi_mw", SIGNED, None, "eoi_quantity_mw"),
        mw("unconstrained_mwh", SIGNED, NONE),
        mw("spinning_response_mwh", AMOUNT, 0),
        mw("rejection_response_mwh", AMOUNT, 0),
    ),
    BY_FACILITY,
    ignored_headers=("participant_code", "extracted_at"),
)
SOI = Layout("soi", (INTERVAL, FACILITY, mw("soi_mw", SIGNED)), BY_FACILITY)
FIXED_PRICES = Layout("fixed_prices", (INTERVAL, money("price")), BY_INTERVAL)
INSTRUCTIONS = Layout(
    "instructions",
    (
        INTERVAL,
        FACILITY,
        mw("target_mw"),
        mw("instructed_mwh", SIGNED, NONE),
        Column("compliant", "compliant", FLAG, 1),
    ),
    BY_FACILITY,
)
POSITIONS = Layout(
    "positions",
    (INTERVAL, PARTICIPANT, mw("ncp_mwh", SIGNED, 0), mw("consumption_mwh", AMOUNT, 0)),
    BY_PARTICIPANT,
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
    *security.SUBMITTED,
    *lfas.SUBMITTED,
    *plans.SUBMITTED,
    *curtailment.SUBMITTED,
)
INPUTS = (
    *SUBMITTED,
    RANDOM_NUMBERS,
    SCADA,
    SOI,
    FIXED_PRICES,
    OFFICIAL_PRICES,
    INSTRUCTIONS,
    lfas.ENABLEMENT,
    outages.OUTAGES,
    *curtailment.OBSERVED,
)
# Never a file: the balancing facilities that a live market has taken out of the merit order.
HELD = Layout("held", (INTERVAL, FACILITY, mw("target_mw")), BY_FACILITY)
# Never files: demand that is met outside the BMO, and the payments for it, recovered as uplift.
RELIEF = Layout("relief", (INTERVAL, mw("relief_mw", SIGNED)), BY_INTERVAL)
SIDE_PAYMENTS = Layout(
    "side_payments", (INTERVAL, PARTICIPANT, money("paid_amount")), BY_PARTICIPANT
)

MERIT_ORDER = Layout(
    "merit_order",
    (
        INTERVAL,
        Column("rank", "rank", Number(0, 1, MAX_KW)),
        FACILITY,
        money("price"),
        mw("quantity_mw"),
    ),
    BY_INTERVAL,
    groups=True,
)
FORECAST = Layout(
    "forecast",
    (
        INTERVAL,
        mw("rdq_mw"),
        mw("non_scheduled_mw"),
        money("price"),
        money("price_low"),
        money("price_high"),
        mw("shortfall_mw", SIGNED),
    ),
    BY_INTERVAL,
)
DISPATCH = Layout("dispatch", (INTERVAL, FACILITY, mw("forecast_mw"), mw("target_mw")), BY_FACILITY)
PRICES = Layout(
    "prices", (INTERVAL, mw("rdq_mw"), money("price"), mw("non_scheduled_mw")), BY_INTERVAL
)
PRICE_DIFFERENCES = Layout(
    "price_differences",
    (INTERVAL, money("price"), money("official_price"), money("difference")),
    BY_INTERVAL,
)
FACILITY_SETTLEMENT = Layout(
    "facility_settlement",
    (
        INTERVAL,
        FACILITY,
        mw("energy_mwh", SIGNED),
        mw("min_tes_mwh", AMOUNT, NONE),
        mw("max_tes_mwh", AMOUNT, NONE),
        mw("constrained_on_mwh"),
        mw("constrained_off_mwh"),
        money("constrained_on_amount"),
        money("constrained_off_amount"),
    ),
    BY_FACILITY,
)
STATEMENTS = Layout(
    "statements",
    (
        INTERVAL,
        PARTICIPANT,
        mw("balancing_mwh", SIGNED),
        money("energy_amount"),
        money("constrained_amount"),
        money("uplift_amount"),
        money("total_amount"),
        money("lfas_amount", 0),
        money("demand_side_amount", 0),
    ),
    BY_PARTICIPANT,
)

FORECAST_RESULTS = (FORECAST, DISPATCH, security.CONSTRAINT_RESULTS)
SETTLEMENT_RESULTS = (PRICES, FACILITY_SETTLEMENT, STATEMENTS)
RESULTS = (
    MERIT_ORDER,
    *FORECAST_RESULTS,
    *SETTLEMENT_RESULTS,
    # These are written only if the case gives rise to them.
    PRICE_DIFFERENCES,
    *security.RESULTS,
    *lfas.RESULTS,
    *plans.RESULTS,
    *curtailment.RESULTS,
)
