"""What is known about one Trading Interval. Units are MW, MWh, minutes and dollars."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import floor

ZERO = Fraction(0)
CENT = Fraction(1, 100)
THOUSANDTH = Fraction(1, 1000)


def rounded(value, step):
    """The nearest multiple of `step`, with a half going away from zero."""
    steps = floor(abs(value) / step + Fraction(1, 2))
    return steps * step if value >= 0 else -steps * step


def in_units(value, places):
    """The whole number of tenths, hundredths and so on in a value that needs no rounding."""
    units, rest = divmod(value.numerator * 10**places, value.denominator)
    assert rest == 0, f"{value} has more than {places} decimals"
    return units


def written(value, places):
    return f"{Decimal(in_units(value, places)).scaleb(-places):f}"


@dataclass(frozen=True)
class Settings:
    min_price: Fraction = Fraction(-1000)
    max_price: Fraction = Fraction(351)
    alt_max_price: Fraction = Fraction(544)
    seed: int = 0
    settlement_tolerance_percent: Fraction = Fraction("1.5")
    settlement_tolerance_min_mwh: Fraction = Fraction("0.5")
    settlement_tolerance_max_mwh: Fraction = Fraction(3)


@dataclass(frozen=True)
class Pair:
    price: Fraction | str  # a number, "MIN" or "MAX"
    mw: Fraction


@dataclass(frozen=True)
class Meter:
    """One meter's readings for the interval."""

    energy_mwh: Fraction
    eoi_mw: Fraction
    loss_factor: Fraction = Fraction(1)
    spinning_mwh: Fraction = ZERO
    rejection_mwh: Fraction = ZERO
    unconstrained_mwh: Fraction | None = None


@dataclass(frozen=True)
class Instruction:
    target_mw: Fraction
    instructed_mwh: Fraction | None = None
    compliant: bool = True


@dataclass(frozen=True)
class Facility:
    """A balancing facility as it stands in the interval. None means "there is none"."""

    name: str
    participant: str
    type: str  # "scheduled", "non_scheduled" or "portfolio"
    capacity_mw: Fraction
    random_number: Fraction
    loss_factor: Fraction = Fraction(1)
    ramp_up: Fraction | None = None
    ramp_down: Fraction | None = None
    liquid: bool = False
    standing: str = "meets"
    lfas_up: bool = False
    lfas_down: bool = False
    other_service: bool = False
    offer: tuple[Pair, ...] = ()
    available_mw: Fraction | None = None
    forecast_mw: Fraction | None = None
    soi_mw: Fraction | None = None
    meters: tuple[Meter, ...] = ()  # its own, or a portfolio's units'
    instruction: Instruction | None = None

    @property
    def non_scheduled(self):
        return self.type == "non_scheduled"

    @property
    def eoi_mw(self):
        return sum(max(ZERO, meter.eoi_mw) for meter in self.meters)

    @property
    def energy_mwh(self):
        return sum(meter.energy_mwh for meter in self.meters)


@dataclass(frozen=True)
class Position:
    ncp_mwh: Fraction = ZERO
    consumption_mwh: Fraction = ZERO
