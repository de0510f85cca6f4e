"""What the core takes and gives. Every array is int64; a grid has a row for each interval."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]

NONE = -(2**63)  # no value: no limit, no reading, no offer
AT_MINIMUM = -(2**62)  # the price MIN
AT_CAP = 2**62  # the price MAX

# Bits of Book.services.
OTHER_SERVICE = 1
LFAS_UP = 2
LFAS_DOWN = 4

# Within these limits no sum or product overflows.
MAX_FACILITIES = 5000
MAX_PAIRS = 255
MAX_KW = 100_000_000  # also kWh, and kW a minute
MAX_PRICE_CENTS = 100_000_000
MAX_LOSS_FACTOR_PPM = 2_000_000


class Fleet(NamedTuple):
    """The standing data of the balancing facilities, an element for each."""

    non_scheduled: Ints  # 1 or 0
    loss_factor_ppm: Ints
    cap_cents: Ints
    ramp_up_kw_per_min: Ints  # or NONE
    ramp_down_kw_per_min: Ints  # or NONE
    standing: Ints  # tie-break class: 0 meets the requirements, 1 conditional, 2 does not
    tolerance_kwh: Ints


class Offers(NamedTuple):
    """Each offer is stored once, however many intervals it applies in."""

    in_force: Ints  # interval x facility: the number of an offer, or NONE
    first_pair: Ints  # offer n has the pairs from first_pair[n] up to first_pair[n + 1]
    price_cents: Ints  # as submitted and in that order; or AT_MINIMUM, or AT_CAP
    quantity_kw: Ints


class Book(NamedTuple):
    """All that a merit order is built from, but for the non-scheduled quantities."""

    min_price_cents: int
    max_price_cents: int
    alt_max_price_cents: int
    fleet: Fleet
    offers: Offers
    available_kw: Ints  # interval x facility, or NONE
    services: Ints  # interval x facility
    draw_rank: Ints  # interval x facility: the place of its random number, from 0 for the lowest


class Performance(NamedTuple):
    """What each facility was told and what it did: grids of interval x facility."""

    soi_kw: Ints  # or NONE
    energy_kwh: Ints
    spinning_response_kwh: Ints
    rejection_response_kwh: Ints
    unconstrained_kwh: Ints  # or NONE
    target_kw: Ints  # NONE without an instruction
    instructed_kwh: Ints  # NONE to take it from the target
    compliant: Ints  # 1 or 0


class Meters(NamedTuple):
    participant: Ints  # for each meter
    loss_factor_ppm: Ints  # for each meter
    energy_kwh: Ints  # interval x meter


class MeritOrder(NamedTuple):
    """Interval t has the pairs from first_pair[t] up to first_pair[t + 1], lowest first."""

    first_pair: Ints
    facility: Ints
    price_cents: Ints
    quantity_kw: Ints


class Dispatch(NamedTuple):
    """An element for each interval, then two grids of interval x facility."""

    non_scheduled_kw: Ints
    price_cents: Ints
    price_low_cents: Ints
    price_high_cents: Ints
    shortfall_kw: Ints
    forecast_kw: Ints
    target_kw: Ints


class Prices(NamedTuple):
    """An element for each interval."""

    rdq_kw: Ints
    price_cents: Ints
    non_scheduled_kw: Ints


class FacilitySettlement(NamedTuple):
    """Grids of interval x facility."""

    min_tes_kwh: Ints  # NONE if non-scheduled
    max_tes_kwh: Ints  # NONE if non-scheduled
    constrained_on_kwh: Ints
    constrained_off_kwh: Ints
    constrained_on_cents: Ints
    constrained_off_cents: Ints


class Statements(NamedTuple):
    """Grids of interval x participant."""

    balancing_kwh: Ints
    energy_cents: Ints
    constrained_cents: Ints
    uplift_cents: Ints
    total_cents: Ints
