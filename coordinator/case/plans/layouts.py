"""The tables of portfolio guidelines and plans, and of Resource Plans."""

from coordinator.case.columns import (
    AMOUNT,
    BY_FACILITY,
    BY_PARTICIPANT,
    FACILITY,
    FROM,
    INTERVAL,
    PARTICIPANT,
    POSITIVE,
    SIGNED,
    choice,
    mw,
)
from coordinator.rules.portfolio import Departure
from coordinator.rules.resource_plans import LAST_MINUTE, Fault, Match
from coordinator.tables.kinds import FLAG, Number
from coordinator.tables.table import Column, Layout
from core_ext import NONE

GUIDELINES = Layout(
    "portfolio_guidelines",
    (
        FACILITY,
        Column("loading_order", "loading_order", Number(0, 1, 1_000_000)),
        mw("min_mw", AMOUNT, NONE),
        mw("max_mw", AMOUNT, NONE),
        mw("ramp_mw_per_min", POSITIVE, NONE),
        mw("fuel_limit_mwh", AMOUNT, NONE),
        FROM,
    ),
    key=("facility", "from_ms"),
    facility_types=("portfolio_unit",),
)
# A plan and its minute profile are one group of rows, so that a new plan leaves no old profile.
RESOURCE_PLANS = Layout(
    "resource_plans",
    (
        INTERVAL,
        FACILITY,
        mw("target_mw"),
        mw("ramp_mw_per_min", POSITIVE, NONE),
        Column("minute", "minute", Number(0, 0, LAST_MINUTE), LAST_MINUTE),
    ),
    BY_FACILITY,
    groups=True,
    facility_types=("scheduled",),
)

# Never files: what a live market knows of a portfolio's units, before and through its horizon.
UNIT_HISTORY = Layout(
    "unit_history",
    (INTERVAL, FACILITY, mw("energy_mwh", SIGNED), mw("eoi_mw", SIGNED)),
    BY_FACILITY,
)
UNIT_LIMITS = Layout(
    "unit_limits",
    (
        INTERVAL,
        FACILITY,
        mw("available_mw"),
        mw("pinned_mw", AMOUNT, NONE),
        mw("ramp_mw_per_min", POSITIVE, NONE),
    ),
    BY_FACILITY,
)

PORTFOLIO_PLAN = Layout(
    "portfolio_plan",
    (
        INTERVAL,
        FACILITY,
        mw("soi_mw", AMOUNT, NONE),
        mw("target_mw"),
        mw("ramp_mw_per_min", POSITIVE, NONE),
        mw("energy_mwh"),
        mw("fuel_used_mwh", AMOUNT, NONE),
        Column("over_fuel_limit", "over_fuel_limit", FLAG, 0),
        choice("departure", *(each.name.lower() for each in Departure)),
    ),
    BY_FACILITY,
)
PLAN_RESULTS = Layout(
    "resource_plan_results",
    (
        INTERVAL,
        FACILITY,
        mw("target_mw"),
        mw("planned_mwh"),
        mw("energy_mwh", SIGNED, NONE),
        mw("deviation_mwh", SIGNED, NONE),
        choice("fault", *(each.name.lower() for each in Fault)),
    ),
    BY_FACILITY,
)
PLAN_POSITIONS = Layout(
    "resource_plan_positions",
    (
        INTERVAL,
        PARTICIPANT,
        mw("planned_mwh"),
        mw("position_mwh", SIGNED, NONE),
        mw("mismatch_mwh", SIGNED, NONE),
        choice("status", *(each.name.lower() for each in Match)),
    ),
    BY_PARTICIPANT,
)

SUBMITTED = (GUIDELINES, RESOURCE_PLANS)
RESULTS = (PORTFOLIO_PLAN, PLAN_RESULTS, PLAN_POSITIONS)
STORED = (PORTFOLIO_PLAN,)
