"""The tables of the demand side."""

from dataclasses import dataclass

from coordinator.case.aemo import SUMMARY_HEADERS
from coordinator.case.columns import (
    AMOUNT,
    BY_FACILITY,
    BY_INTERVAL,
    DOLLARS,
    FACILITY,
    FROM,
    INTERVAL,
    PARTICIPANT,
    SIGNED,
    choice,
    money,
    mw,
)
from coordinator.demand_side.programmes import LEAST_CALLS_PER_YEAR, LEAST_HOURS_PER_YEAR, Kind
from coordinator.tables.kinds import FLAG, Choice, Moment, Month, Name, Number, TimeOfDay
from coordinator.tables.numbers import DecimalMark
from coordinator.tables.problems import quoted
from coordinator.tables.table import Column, Layout
from core_ext import NONE


@dataclass(frozen=True)
class _Hours(Number):
    """Held as a count of intervals."""

    survives_floats = False

    def parse(self, text: str, mark: DecimalMark) -> int:
        intervals, over = divmod(super().parse(text, mark), 5)
        if over:
            raise ValueError(f"{quoted(text)} is not a whole number of half hours")
        return intervals

    def format(self, value: int) -> str:
        return super().format(5 * value).removesuffix(".0")


_LOAD = Column("load", "load", Name())
_MONTH = Column("month", "month_ms", Month())
_BY_MONTH = ("month_ms", "facility")
_COST = Number(2, 0, 10**13, money=True)
_RATIO = Number(6, 0, 10**8)
_DAYS = Choice(("business", "all"), {"business days": "business", "all days": "all"})


def _amount(header: str, default: int | None = None) -> Column:
    return Column(header, f"{header.removesuffix('_amount')}_cents", _COST, default)


PROGRAMMES = Layout(
    "programmes",
    (
        FACILITY,
        PARTICIPANT,
        mw("capacity_credits_mw"),
        money("peak_price"),
        money("off_peak_price"),
        Column("notice_minutes", "notice_minutes", Number(0, 0, 100_000)),
        Column("hours_per_day", "intervals_per_day", _Hours(1, 0, 240)),
        Column("available_from", "available_from_ms", TimeOfDay()),
        Column("available_to", "available_to_ms", TimeOfDay()),
        Column("days", "all_days", _DAYS),
        Column("last_dispatched", "last_dispatched_ms", Moment(or_date=True), NONE),
        Column("type", "kind", Choice(tuple(each.name.lower() for each in Kind)), 0),
        mw("max_load_mw", AMOUNT, NONE),
        mw("relevant_demand_mw", AMOUNT, NONE),
        Column(
            "hours_per_year", "intervals_per_year", _Hours(1, 0, 87_840), 2 * LEAST_HOURS_PER_YEAR
        ),
        Column("calls_per_year", "calls_per_year", Number(0, 0, 20_000), LEAST_CALLS_PER_YEAR),
        mw("increase_mw", AMOUNT, 0),
        money("peak_increase_price", NONE),
        money("off_peak_increase_price", NONE),
        FROM,
    ),
    key=("facility", "from_ms"),
)
# A programme's loads are one group of rows, so that a new list leaves none of the old.
ASSOCIATED_LOADS = Layout(
    "associated_loads",
    (
        FACILITY,
        _LOAD,
        Column("temperature_dependent", "temperature_dependent", FLAG, 0),
        Column("new_meter", "new_meter", FLAG, 0),
        mw("requirement_mw", AMOUNT, NONE),
        FROM,
    ),
    key=("facility", "from_ms"),
    groups=True,
)
SYSTEM_DEMAND = Layout(
    "system_demand",
    (INTERVAL, mw("demand_mw", AMOUNT, None, "rdq_mw", "total_generation_mw")),
    BY_INTERVAL,
    ignored_headers=SUMMARY_HEADERS,
)
LOAD_HISTORY = Layout("load_history", (INTERVAL, _LOAD, mw("consumed_mw")), ("interval_ms", "load"))
CAPACITY_MONTHS = Layout(
    "capacity_months",
    (
        _MONTH,
        Column(
            "monthly_price", "monthly_price_cents", Number(2, 0, DOLLARS.high, money=True), NONE
        ),
        *(Column(f"{n}_ratio", f"{n}_ratio_ppm", _RATIO, NONE) for n in ("ntdl", "tdl", "total")),
    ),
    ("month_ms",),
)
OTHER_REFUNDS = Layout(
    "other_refunds",
    (_MONTH, FACILITY, _amount("deficit_amount", 0), _amount("elsewhere_amount", 0)),
    _BY_MONTH,
)
# Negative MW are an increase in consumption, and 0 is no call.
CALLS = Layout(
    "calls",
    (
        INTERVAL,
        FACILITY,
        mw("called_mw", SIGNED),
        # What dispatch counts on, if that is less.
        mw("expected_mw", SIGNED, NONE),
        # What a dispatchable load was consuming, if not as in the interval before the call.
        mw("baseline_mw", AMOUNT, NONE),
        # The plan does not change a call that a dispatcher made or ended.
        Column("manual", "manual", FLAG, 0),
    ),
    BY_FACILITY,
)
CONSUMPTION = Layout("consumption", (INTERVAL, FACILITY, mw("consumed_mw")), BY_FACILITY)
INPUTS = (
    PROGRAMMES,
    ASSOCIATED_LOADS,
    SYSTEM_DEMAND,
    LOAD_HISTORY,
    CAPACITY_MONTHS,
    OTHER_REFUNDS,
    CALLS,
    CONSUMPTION,
)
# Never a file: a live market's draw. A case derives its own from the seed.
DRAW = Layout(
    "programme_numbers",
    (
        Column("trading_day", "trading_day_ms", Moment()),
        FACILITY,
        Column("number", "number", Number(0, 0, 2**62)),
    ),
    ("trading_day_ms", "facility"),
)

ORDERS = Layout(
    "non_balancing_orders",
    (
        INTERVAL,
        choice("direction", "decrease", "increase"),
        Column("rank", "rank", Number(0, 1, 10**6)),
        FACILITY,
        money("price"),
        mw("obligation_mw"),
    ),
    ("interval_ms", "direction", "rank"),
)
OUTCOMES = Layout(
    "demand_side",
    (
        INTERVAL,
        FACILITY,
        mw("called_mw", SIGNED),
        mw("obligation_mw"),
        mw("baseline_mw", AMOUNT, NONE),
        mw("consumed_mw", AMOUNT, NONE),
        mw("delivered_mwh", AMOUNT, NONE),
        mw("shortfall_mw", AMOUNT, NONE),
        _amount("payment_amount", NONE),
        _amount("refund_amount", NONE),
    ),
    BY_FACILITY,
)
REFUNDS = Layout(
    "refunds",
    (
        _MONTH,
        FACILITY,
        PARTICIPANT,
        _amount("intervals_amount"),
        _amount("deficit_amount"),
        _amount("cap_left_amount", NONE),
        _amount("refund_amount", NONE),
        Column("unknown_intervals", "unknown_intervals", Number(0, 0, 10**6)),
    ),
    _BY_MONTH,
)
RESULTS = (ORDERS, OUTCOMES, REFUNDS)
