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

# What put a pair after the one before it in the merit order.
BY_PRICE, BY_CLASS, BY_RANDOM_NUMBER, BY_SUBMISSION = range(4)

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


class Walk(NamedTuple):
    """One interval's walk up the merit order."""

    rdq_kw: int
    must_run_kw: int
    price_at_kw: int  # the total at which the price is read
    marginal: int  # the pair that sets the price, or -1 if none is within reach
    price_cents: int
    shortfall_kw: int
    # An element for each facility.
    lo_kw: Ints
    hi_kw: Ints  # or NONE
    output_kw: Ints
    # An element for each pair, lowest first.
    facility: Ints
    place: Ints  # in its offer as submitted, from 0
    pair_price_cents: Ints
    tie_class: Ints  # 0 to 4 for (a) to (e), or NONE where class plays no part
    placed_by: Ints  # BY_PRICE, BY_CLASS, BY_RANDOM_NUMBER or BY_SUBMISSION
    bottom_kw: Ints
    top_kw: Ints
    within_reach_kw: Ints
    running_kw: Ints  # what must run, and all that is within reach up to and including this pair
    taken_kw: Ints  # to meet the RDQ


class Payment(NamedTuple):
    """How one facility was settled in one interval. A figure that played no part is NONE."""

    min_tes_kwh: int
    max_tes_kwh: int
    constrained_on_kwh: int
    constrained_off_kwh: int
    constrained_on_cents: int
    constrained_off_cents: int
    below_kw: int  # offered below the price
    at_or_below_kw: int
    instructed_kwh: int
    up_kwh: int  # these two are what is set against the tolerance
    down_kwh: int
    # An element for each of its pairs, cheapest first.
    place: Ints
    price_cents: Ints
    bottom_kw: Ints
    top_kw: Ints
    held_kwh: Ints
    spread_kwh: Ints
    gap_cents: Ints  # what each MWh spread over it earns
