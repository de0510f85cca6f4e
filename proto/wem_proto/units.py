"""Exact quantities: kW and kWh stand for thousandths of a MW and a MWh, cents for money."""

# The largest power, energy or ramp rate that either end accepts: 100,000 MW, MWh or MW/min.
MAX_KW = 100_000_000


def divide_rounded(numerator: int, denominator: int) -> int:
    """Round half away from zero. The denominator is positive."""
    magnitude = (2 * abs(numerator) + denominator) // (2 * denominator)
    return magnitude if numerator >= 0 else -magnitude


def format_scaled(value: int, places: int) -> str:
    """Write a count of 10 ** -places as a decimal, without passing through a float."""
    whole, fraction = divmod(abs(value), 10**places)
    return f"{'-' if value < 0 else ''}{whole}.{fraction:0{places}d}"


def format_mw(value_kw: int) -> str:
    """Also writes kWh as MWh."""
    return format_scaled(value_kw, 3)


def format_dollars(value_cents: int) -> str:
    return format_scaled(value_cents, 2)
