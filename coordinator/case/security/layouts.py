"""The tables of security-constrained dispatch."""

from coordinator.case.columns import (
    AMOUNT,
    ANY_INTERVAL,
    BY_FACILITY,
    BY_INTERVAL,
    FACILITY,
    INTERVAL,
    SIGNED,
    mw,
)
from coordinator.tables.kinds import FLAG, Choice, Interval, Name, Number
from coordinator.tables.table import Column, Layout
from core_ext import NONE

RESERVE_SERVICES = ("spinning", "load_rejection", "ready_15_minutes", "ready_4_hours")
STATES = ("normal", "high_risk", "emergency")
CAUSES = ("constraint", "reserve", "network_contract", "min_generation", "balance")
_CONSTRAINT = Column("constraint", "label", Name())  # SQL reserves the word

CONSTRAINTS = Layout(
    "constraints",
    (
        ANY_INTERVAL,
        _CONSTRAINT,
        FACILITY,
        Column("coefficient", "coefficient_ppm", Number(6, -(10**9), 10**9)),
        mw("limit_mw", SIGNED),
        # These bound a standing constraint.
        Column("from", "starts_ms", Interval(), NONE),
        Column("until", "ends_ms", Interval(), NONE, ("to",)),
    ),
    key=("interval_ms", "label"),
    groups=True,
)
NETWORK_CONTRACTS = Layout(
    "network_contracts",
    (ANY_INTERVAL, FACILITY, mw("contract_mw", AMOUNT)),
    BY_FACILITY,
    facility_types=("scheduled", "portfolio"),
)
OPERATING_STATES = Layout(
    "operating_states", (INTERVAL, Column("state", "state", Choice(STATES))), BY_INTERVAL
)
SUBMITTED = (CONSTRAINTS, NETWORK_CONTRACTS, OPERATING_STATES)

CONSTRAINT_RESULTS = Layout(
    "constraint_results",
    (
        INTERVAL,
        _CONSTRAINT,
        mw("value_mw", SIGNED),
        mw("limit_mw", SIGNED),
        mw("violation_mw"),
        Column("binding", "binding", FLAG),
    ),
    ("interval_ms", "label"),
)
RESERVES = Layout(
    "reserves",
    (
        INTERVAL,
        Column("service", "service", Choice(RESERVE_SERVICES)),
        mw("required_mw"),
        mw("held_mw"),
        mw("shortfall_mw"),
        Column("binding", "binding", FLAG),
    ),
    ("interval_ms", "service"),
)
RESERVE_PROVIDERS = Layout(
    "reserve_providers",
    (INTERVAL, FACILITY, *(mw(f"{service}_mw") for service in RESERVE_SERVICES)),
    BY_FACILITY,
)
OUT_OF_MERIT = Layout(
    "out_of_merit",
    (
        INTERVAL,
        FACILITY,
        mw("merit_order_mw"),
        mw("target_mw"),
        Column("cause", "cause", Choice(CAUSES)),
        # The constraint or reserve that weighed most.
        Column("because_of", "because_of", Name()),
        # False if the interval's search was cut short, so that a better dispatch may exist.
        Column("proven_best", "proven_best", FLAG, 1),
    ),
    BY_FACILITY,
)
RESULTS = (RESERVES, RESERVE_PROVIDERS, OUT_OF_MERIT)
