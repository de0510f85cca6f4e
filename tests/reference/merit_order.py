"""The Balancing Merit Order."""

from dataclasses import dataclass
from fractions import Fraction

from .market import CENT, ZERO, Facility, Pair, rounded

STANDING_CLASSES = {"meets": "a", "conditional": "b", "not_meeting": "c"}


@dataclass(frozen=True)
class Block:
    """A pair at its adjusted price, as the stretch of its facility's output that it covers."""

    facility: Facility
    price: Fraction
    bottom_mw: Fraction
    top_mw: Fraction

    @property
    def mw(self):
        return self.top_mw - self.bottom_mw


def adjusted_price(price, facility, settings):
    dear_fuel = facility.liquid or facility.type == "portfolio"
    cap = settings.alt_max_price if dear_fuel else settings.max_price
    if price == "MIN":
        return settings.min_price
    if price == "MAX":
        return cap
    if facility.type == "portfolio":
        return price
    return min(cap, max(settings.min_price, rounded(price / facility.loss_factor, CENT)))


def pairs_of(facility, non_scheduled_mw):
    if not facility.non_scheduled:
        return facility.offer
    (pair,) = facility.offer or [Pair("MIN", ZERO)]
    return [pair if non_scheduled_mw is None else Pair(pair.price, non_scheduled_mw)]


def blocks_of(facility, settings, non_scheduled_mw):
    """One facility's pairs, cheapest first, end to end from 0 MW and cut to what is available."""
    priced = [
        (adjusted_price(pair.price, facility, settings), pair.mw)
        for pair in pairs_of(facility, non_scheduled_mw)
    ]
    blocks, bottom = [], ZERO
    for price, mw in sorted(priced, key=lambda pair: pair[0]):  # ties stay as submitted
        top = bottom + mw
        if facility.available_mw is not None:
            top = min(top, facility.available_mw)
        if top > bottom:
            blocks.append(Block(facility, price, bottom, top))
        bottom = top
    return blocks


def tie_class(facility, cleared_for_lfas):
    if cleared_for_lfas:
        return "e"
    if facility.other_service:
        return "d"
    return STANDING_CLASSES[facility.standing]


def class_rank(block, settings):
    facility = block.facility
    if block.price in (settings.max_price, settings.alt_max_price):
        return "abcde".index(tie_class(facility, facility.lfas_up))
    if block.price == settings.min_price:
        return "edcba".index(tie_class(facility, facility.lfas_down))
    return 0


def in_merit_order(blocks, settings):
    return sorted(
        blocks,
        key=lambda b: (b.price, class_rank(b, settings), b.facility.random_number, b.bottom_mw),
    )


def forecast_merit_order(facilities, settings):
    """Before the event: a non-scheduled facility counts for its forecast."""
    blocks = [block for f in facilities for block in blocks_of(f, settings, f.forecast_mw)]
    return in_merit_order(blocks, settings)


def pricing_merit_order(facilities, settings):
    """After the event: a non-scheduled facility counts for its EOI quantity."""
    blocks = [block for f in facilities for block in blocks_of(f, settings, f.eoi_mw)]
    return in_merit_order(blocks, settings)
