"""The market's settings: its price limits, and each figure that the published rules leave open."""

from datetime import time
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    model_validator,
)

from core_ext import MAX_PRICE_CENTS

_MOST_DOLLARS = MAX_PRICE_CENTS // 100


def _time_of_day(value: object) -> object:
    # Left to itself, pydantic would read the number 18 as 18 seconds past midnight.
    if isinstance(value, int | float | Decimal):
        raise ValueError('write a time of day, as in "18:00"')
    return value


_Price = Annotated[Decimal, Field(ge=-_MOST_DOLLARS, le=_MOST_DOLLARS, decimal_places=2)]
_Mwh = Annotated[Decimal, Field(gt=0, le=1000, decimal_places=3)]
_Mw = Annotated[Decimal, Field(ge=0, le=10_000, decimal_places=3)]
_Percent = Annotated[Decimal, Field(ge=0, le=100, decimal_places=3)]
_Pairs = Annotated[StrictInt, Field(ge=1, le=200)]
_Minutes = Annotated[StrictInt, Field(ge=1, le=1440)]
_Seconds = Annotated[StrictInt, Field(ge=1, le=1800)]
_Month = Annotated[StrictInt, Field(ge=1, le=12)]
_Factor = Annotated[Decimal, Field(ge=0, le=100, decimal_places=3)]
_Factors = tuple[_Factor, _Factor, _Factor]
_TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    min_price: _Price = Decimal(-1000)
    max_price: _Price = Decimal(351)
    alt_max_price: _Price = Decimal(544)
    seed: StrictInt = 0
    max_pairs: _Pairs = 10
    max_portfolio_pairs: _Pairs = 35
    settlement_tolerance_percent: _Percent = Decimal("1.5")
    settlement_tolerance_min_mwh: _Mwh = Decimal("0.5")
    settlement_tolerance_max_mwh: _Mwh = Decimal(3)
    horizon_extends_at: _TimeOfDay = time(18)
    min_coverage_percent: _Percent = Decimal(80)
    eoi_max_age_seconds: _Seconds = 60
    spinning_reserve_a_minutes: _Minutes = 1
    spinning_reserve_b_minutes: _Minutes = 6
    spinning_reserve_c_minutes: _Minutes = 15
    load_rejection_a_minutes: _Minutes = 6
    load_rejection_b_minutes: _Minutes = 60
    gate_closure_minutes: _Minutes = 120
    portfolio_gate_closure_minutes: _Minutes = 240
    late_confirmation_minutes: _Minutes = 3
    tolerance_seconds: _Seconds = 60
    trip_percent: Annotated[_Percent, Field(gt=0)] = Decimal(10)
    silent_seconds: _Seconds = 60
    spinning_reserve_percent: _Percent = Decimal(70)
    load_rejection_mw: _Mw = Decimal(120)
    ready_reserve_15_minute_percent: _Percent = Decimal(30)
    ready_reserve_4_hour_percent: _Percent = Decimal(70)
    lfas_mw: _Mw = Decimal(72)
    lfas_swap_share_percent: _Percent = Decimal(20)
    lfas_swap_usage_percent: _Percent = Decimal(70)
    resource_plan_tolerance_mwh: _Mwh = Decimal("0.5")
    own_forecasts: StrictBool = True
    demand_side_rules: Annotated[Literal["2012", "2013"], BeforeValidator(str)] = "2013"
    peak_from: _TimeOfDay = time(8)
    peak_until: _TimeOfDay = time(22)
    hot_season_months: Annotated[tuple[_Month, ...], Field(min_length=1)] = (12, 1, 2, 3)
    # For Business Day peak, other peak and off-peak intervals.
    refund_factors_april_to_november: _Factors = (Decimal("1.5"), Decimal("0.75"), Decimal("0.25"))
    refund_factors_december_january: _Factors = (Decimal(4), Decimal("1.5"), Decimal("0.5"))
    refund_factors_february_march: _Factors = (Decimal(6), Decimal(2), Decimal("0.75"))
    programme_tolerance_percent: _Percent = Decimal(5)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.min_price < self.max_price <= self.alt_max_price:
            raise ValueError("the limits must run min_price < max_price <= alt_max_price")
        if self.settlement_tolerance_min_mwh > self.settlement_tolerance_max_mwh:
            raise ValueError("the settlement tolerance's minimum is above its maximum")
        if self.peak_from >= self.peak_until:
            raise ValueError("peak_from must come before peak_until")
        return self
