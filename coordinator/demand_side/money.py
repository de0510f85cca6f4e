"""Payment for curtailed energy, and the refund for a shortfall (clauses 4.26.2D and 4.26.3A)."""

from typing import NamedTuple

from coordinator.demand_side.programmes import Programme, RuleSet, is_peak, month_of, next_month_ms
from coordinator.rules.business_days import is_business_day
from coordinator.rules.settings import Settings
from wem_proto.market_time import INTERVAL_MS, to_datetime, trading_date
from wem_proto.units import divide_rounded


class Delivery(NamedTuple):
    delivered_kwh: int
    shortfall_kw: int


def delivery(called_kw: int, obligation_kw: int, baseline_kw: int, consumed_kw: int) -> Delivery:
    """It is paid for no more than it was asked. An increase carries no obligation."""
    moved_kw = max(0, baseline_kw - consumed_kw if called_kw > 0 else consumed_kw - baseline_kw)
    delivered_kwh = divide_rounded(min(abs(called_kw), moved_kw), 2)
    return Delivery(delivered_kwh, max(0, min(obligation_kw, called_kw) - moved_kw))


def payment_cents(delivered_kwh: int, price_cents: int) -> int:
    return divide_rounded(delivered_kwh * max(0, price_cents), 1000)


def refund_cents(
    programme: Programme,
    interval_ms: int,
    shortfall_kw: int,
    monthly_cents: int,
    settings: Settings,
) -> int:
    # Hours are held as intervals, which is 2 x H.
    if not RuleSet.of(settings).amended:
        return divide_rounded(
            12 * monthly_cents * shortfall_kw, 1000 * programme.intervals_per_year
        )
    month_ms = month_of(interval_ms)
    in_month = (next_month_ms(month_ms) - month_ms) // INTERVAL_MS
    value = 48 * _factor_thousandths(interval_ms, settings) * monthly_cents * shortfall_kw
    return divide_rounded(value, 10**6 * programme.intervals_per_day * in_month)


def _factor_thousandths(interval_ms: int, settings: Settings) -> int:
    month, factors = trading_date(interval_ms).month, settings.refund_factors_april_to_november
    if month in (12, 1):
        factors = settings.refund_factors_december_january
    elif month in (2, 3):
        factors = settings.refund_factors_february_march
    if not is_peak(interval_ms, settings):
        return int(factors[2] * 1000)
    return int(factors[0 if is_business_day(to_datetime(interval_ms).date()) else 1] * 1000)


def yearly_cap_cents(programme: Programme, monthly_cents: int) -> int:
    return divide_rounded(12 * monthly_cents * programme.capacity_credits_kw, 1000)
