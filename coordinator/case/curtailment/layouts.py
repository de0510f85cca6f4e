"""The tables from which curtailed energy is estimated, and the estimates."""

from dataclasses import replace

from coordinator.case.columns import AMOUNT, BY_FACILITY, FACILITY, FROM, INTERVAL, SIGNED, mw
from coordinator.rules.curtailment import HISTORY_DAYS, MOST_HISTORY_DAYS, MOST_TURBINES, Method
from coordinator.rules.power_curves import CUT_IN_MM_PER_S, MOST_MM_PER_S
from coordinator.tables.kinds import FLAG, Choice, Interval, Moment, Name, Number
from coordinator.tables.table import Column, Layout
from core_ext import MAX_KW, NONE
from wem_proto.market_time import INTERVAL_MS

_FARMS = ("non_scheduled",)
_DATED = ("facility", "from_ms")
_METHODS = tuple(Method)
_SPEED = Number(3, 0, MOST_MM_PER_S, rounds=True)
_MEAN_COUNT = Number(3, 0, MOST_TURBINES * 1000, rounds=True)
_MEASURED_MW = replace(SIGNED, rounds=True)
_MEASURED_KW = Number(0, -MAX_KW, MAX_KW, rounds=True)
_SECONDS = Number(3, 0, INTERVAL_MS)

_POINT_SPEED = Column(
    "wind_speed_m_per_s", "speed_mm_per_s", _SPEED, aliases=("wind_speed", "Wind Speed (m/s)")
)
_WIND_SPEED = replace(_POINT_SPEED, default=NONE)
# The fields of `curtailment.Observation`.
_MEANS = (
    _WIND_SPEED,
    Column("turbines_available", "available", _MEAN_COUNT, NONE),
    Column("turbines_running", "running", _MEAN_COUNT, NONE),
    mw("output_mw", _MEASURED_MW, NONE),
)

METHODS = Layout(
    "curtailment_methods",
    (
        FACILITY,
        Column("method", "method", Choice(_METHODS[: _METHODS.index(Method.GIVEN)])),
        Column("turbines", "turbines", Number(0, 1, MOST_TURBINES), NONE),
        Column("cut_in_m_per_s", "cut_in_mm_per_s", _SPEED, CUT_IN_MM_PER_S),
        Column("history_days", "history_days", Number(0, 1, MOST_HISTORY_DAYS), HISTORY_DAYS),
        FROM,
    ),
    _DATED,
    facility_types=_FARMS,
)
POWER_CURVES = Layout(
    "power_curves",
    (FACILITY, _POINT_SPEED, mw("power_mw", AMOUNT), FROM),
    _DATED,
    groups=True,
    facility_types=_FARMS,
)
SUBMITTED = (METHODS, POWER_CURVES)

OBSERVATIONS = Layout(
    "observations",
    (
        INTERVAL,
        FACILITY,
        *_MEANS,
        Column("curtailed_minutes", "curtailed_minutes", Number(3, 0, 30_000, rounds=True), NONE),
    ),
    BY_FACILITY,
    facility_types=_FARMS,
)
OBSERVED = (OBSERVATIONS,)

ESTIMATES = Layout(
    "curtailment",
    (
        INTERVAL,
        FACILITY,
        mw("unconstrained_mwh", SIGNED, NONE),
        mw("energy_mwh", SIGNED),
        mw("curtailed_mwh", AMOUNT, NONE),
        Column("method", "method", Choice(_METHODS)),
        Column("curtailed_s", "curtailed_ms", _SECONDS),
        _WIND_SPEED,
        Column("similar_interval", "similar_ms", Interval(), NONE),
        Column("reason", "reason", Name()),
    ),
    BY_FACILITY,
)
RESULTS = (ESTIMATES,)

# What a live market keeps of a facility's samples: means over the curtailed part of an interval,
# or over all of it if none was curtailed.
SAMPLE_MEANS = Layout(
    "sample_means",
    (
        INTERVAL,
        FACILITY,
        *_MEANS,
        Column("period_s", "period_ms", _SECONDS),
        # The time that each quantity was read for, summed, by which the fuller of two is known.
        Column("read_s", "read_ms", Number(3, 0, len(_MEANS) * INTERVAL_MS)),
    ),
    BY_FACILITY,
)
# The means allow for all samples up to this batch, in the intervals that had ended by this time.
MEANS_PASSES = Layout(
    "sample_means_passes",
    (Column("until", "until_ms", Interval()), Column("as_of", "as_of", Number(0, 0, 2**62))),
    ("until_ms",),
)
# Each version of an interval's settlement has its own rows, in the batch of its Settled.
SETTLED_ESTIMATES = replace(ESTIMATES, name="settled_estimates")
STORED = (SAMPLE_MEANS, MEANS_PASSES)

# Never part of a case: what `wem power-curve` reads. Turbines' own exports are in kW.
WIND_HISTORY = Layout(
    "history",
    (
        Column("time", "time_ms", Moment(), aliases=("date_time", "timestamp", "interval")),
        _WIND_SPEED,
        Column("power_mw", "power_from_mw", _MEASURED_MW, NONE, ("output_mw", "sent_out_mw")),
        Column(
            "power_kw",
            "power_from_kw",
            _MEASURED_KW,
            NONE,
            ("active_power", "active_power_kw", "lv_active_power_kw"),
        ),
        Column("theoretical_mw", "theoretical_from_mw", _MEASURED_MW, NONE),
        Column("theoretical_kw", "theoretical_from_kw", _MEASURED_KW, NONE, ("theoretical_power",)),
        Column("curtailed", "curtailed", FLAG, 0),
    ),
    ("time_ms",),
    # The rest of what `wem export samples` writes.
    ignored_headers=("terminal_mw", "quality", "frequency_hz", "faults"),
)
