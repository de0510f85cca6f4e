"""The forecast, the dispatch and the Balancing Price."""

from dataclasses import dataclass, replace
from fractions import Fraction

from .market import THOUSANDTH, ZERO, rounded
from .merit_order import forecast_merit_order, pricing_merit_order


@dataclass(frozen=True)
class Forecast:
    price: Fraction
    price_low: Fraction
    price_high: Fraction
    non_scheduled_mw: Fraction
    quantities_mw: dict[str, Fraction]


def marginal_price(blocks, rdq_mw, settings, start_mw=ZERO):
    """The price of the block that would supply one more MW than the RDQ."""
    total = start_mw
    for block in blocks:
        total += block.mw
        if total >= rdq_mw + 1:
            return block.price
    return max((block.price for block in blocks), default=settings.alt_max_price)


def filled(start_mw, blocks, rdq_mw):
    """Each facility's MW once blocks are added to `start_mw`, in order, up to the RDQ."""
    given = dict(start_mw)
    wanted = max(ZERO, rdq_mw - sum(given.values()))
    for block in blocks:
        taken = min(block.mw, wanted)
        given[block.facility.name] += taken
        wanted -= taken
    return given


def forecast(facilities, rdq_mw, settings):
    blocks = forecast_merit_order(facilities, settings)
    low_mw = rounded(rdq_mw * Fraction("0.99"), THOUSANDTH)
    high_mw = rounded(rdq_mw * Fraction("1.01"), THOUSANDTH)
    return Forecast(
        price=marginal_price(blocks, rdq_mw, settings),
        price_low=marginal_price(blocks, low_mw, settings),
        price_high=marginal_price(blocks, high_mw, settings),
        non_scheduled_mw=sum(block.mw for block in blocks if block.facility.non_scheduled),
        quantities_mw=filled({f.name: ZERO for f in facilities}, blocks, rdq_mw),
    )


def lowest_mw(facility):
    if facility.soi_mw is None or facility.ramp_down is None:
        return ZERO
    lowest = max(ZERO, facility.soi_mw - 30 * facility.ramp_down)
    return lowest if facility.available_mw is None else min(lowest, facility.available_mw)


def highest_mw(facility):
    """None if nothing limits it."""
    if facility.soi_mw is None or facility.ramp_up is None:
        return None
    return facility.soi_mw + 30 * facility.ramp_up


def within_reach(blocks, lows_mw):
    parts = []
    for block in blocks:
        high = highest_mw(block.facility)
        bottom = max(block.bottom_mw, lows_mw[block.facility.name])
        top = block.top_mw if high is None else min(block.top_mw, high)
        if top > bottom:
            parts.append(replace(block, bottom_mw=bottom, top_mw=top))
    return parts


def dispatch(facilities, rdq_mw, settings):
    """Each facility's target."""
    lows = {f.name: lowest_mw(f) for f in facilities}
    return filled(lows, within_reach(forecast_merit_order(facilities, settings), lows), rdq_mw)


def balancing_price(facilities, settings):
    rdq_mw = sum(f.eoi_mw for f in facilities)
    lows = {f.name: min(lowest_mw(f), f.eoi_mw) for f in facilities}
    parts = within_reach(pricing_merit_order(facilities, settings), lows)
    return marginal_price(parts, rdq_mw, settings, start_mw=sum(lows.values()))
