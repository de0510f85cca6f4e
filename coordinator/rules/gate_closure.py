"""Gate closure and its exceptions (Balancing design, 3.8; Dispatch Procedure, step 6.1)."""

from collections.abc import Iterable, Sequence
from enum import StrEnum

from coordinator.rules.advisories import Advisory, AdvisoryType
from coordinator.rules.offers import Pair
from coordinator.rules.settings import Settings
from coordinator.rules.standing import Facility, FacilityType
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, interval_of
from wem_proto.units import format_mw

_PRICING_MARGIN_KW = 1000


class Ground(StrEnum):
    """Why a change after gate closure was accepted."""

    PHYSICAL = "physical"
    SHORTFALL = "shortfall"
    SURPLUS = "surplus"


class Position(StrEnum):
    BELOW = "below the balancing point"
    MARGINAL = "marginal"
    ABOVE = "above the balancing point"


_OPENED_BY: dict[str, Ground] = {
    AdvisoryType.ENERGY_SHORTFALL: Ground.SHORTFALL,
    AdvisoryType.RAMP_SHORTFALL: Ground.SHORTFALL,
    AdvisoryType.ENERGY_SURPLUS: Ground.SURPLUS,
}


def gate_closure_ms(facility: Facility, settings: Settings) -> int:
    """How long before an interval its gate closes."""
    portfolio = facility.type is FacilityType.PORTFOLIO
    minutes = (
        settings.portfolio_gate_closure_minutes if portfolio else settings.gate_closure_minutes
    )
    return minutes * MINUTE_MS


def first_open_ms(facility: Facility, now_ms: int, settings: Settings) -> int:
    """At the very moment of closure the gate is closed."""
    return interval_of(now_ms + gate_closure_ms(facility, settings)) + INTERVAL_MS


def openings(in_force: Iterable[Advisory], interval_ms: int) -> dict[Ground, int]:
    """The grounds that advisories give for any part of an interval, with the advisory's number."""
    return {
        _OPENED_BY[each.type]: each.number
        for each in in_force
        if each.type in _OPENED_BY
        and each.from_ms < interval_ms + INTERVAL_MS
        and (each.until_ms is None or each.until_ms > interval_ms)
    }


def offered_kw(pairs: Iterable[Pair], up_to_cents: int | None = None) -> int:
    return sum(kw for cents, kw in pairs if up_to_cents is None or cents <= up_to_cents)


def helps(
    ground: Ground, before: Sequence[Pair], after: Sequence[Pair], forecast_cents: int | None
) -> bool:
    """Compares a facility's pairs in the BMO, as the MW that it offers at or below each price.

    In a shortfall that must fall at no price, and its total must rise. In a surplus it must rise
    at no price, and must fall at the forecast price, or at some price if there is no forecast.
    """

    def rise_kw(cents: int | None) -> int:
        return offered_kw(after, cents) - offered_kw(before, cents)

    rises_kw = [0, *(rise_kw(pair.price_cents) for pair in (*before, *after))]
    if ground is Ground.SHORTFALL:
        return min(rises_kw) == 0 and rise_kw(None) > 0
    relief_kw = min(rises_kw) if forecast_cents is None else rise_kw(forecast_cents)
    return max(rises_kw) == 0 and relief_kw < 0


def position(code: str, merit_order: Iterable[tuple[str, int]], rdq_kw: int) -> Position:
    """Marginal if it has the pair that sets the forecast price, and below if it has one before.

    `merit_order` gives each pair's facility and kW.
    """
    total_kw, reached = 0, []
    for facility, kw in merit_order:
        reached.append(facility)
        total_kw += kw
        if total_kw >= rdq_kw + _PRICING_MARGIN_KW:
            break
    if reached[-1:] == [code]:
        return Position.MARGINAL
    return Position.BELOW if code in reached else Position.ABOVE


def reduction_text(reduced_kw: int, where: Position | None) -> str:
    """For the whole market (Dispatch Procedure, step 6.1.3)."""
    stands = f"The facility was {where}." if where else "No balancing point is forecast."
    return f"An offer was reduced by {format_mw(reduced_kw)} MW after gate closure. {stands}"
