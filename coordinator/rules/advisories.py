"""Dispatch Advisories (Dispatch Procedure, steps 5.8 and 5.9, and appendix 1)."""

from enum import StrEnum
from typing import NamedTuple

from wem_proto.units import format_mw


class AdvisoryType(StrEnum):
    OPERATING_STATE = "A"
    ENERGY_SHORTFALL = "B"
    ENERGY_SURPLUS = "C"
    RAMP_SHORTFALL = "D"
    ANCILLARY_SERVICE_SHORTFALL = "E"
    READY_RESERVE_SHORTFALL = "F"
    OUTAGE = "G"
    OUT_OF_MERIT = "H"
    INTERMITTENCY = "I"
    COMMITMENT_RISK = "J"
    COMMUNICATIONS = "K"
    FUEL = "L"
    OTHER = "Z"


class Advice(NamedTuple):
    """An advisory before it is numbered."""

    occurrence: str  # names what raised it, so that it is raised once and not at each check
    type: str
    from_ms: int
    until_ms: int | None  # None until it is withdrawn
    text: str  # for the whole market, so with no facility, site or offer price in it
    detail: str = ""  # for operators alone


class Advisory(NamedTuple):
    number: int
    occurrence: str
    type: str
    from_ms: int
    until_ms: int | None
    text: str
    detail: str


def imbalance(
    unoffered_kw: int, shortfall_kw: int, at_floor: bool, secured: bool
) -> tuple[AdvisoryType, str] | None:
    """What a forecast warns of. `shortfall_kw` allows for ramp limits; `unoffered_kw` does not.

    In a `secured` interval it also allows for constraints, or for plant held out of merit.
    """
    limits = "Security and ramp limits" if secured else "Ramp limits"
    if unoffered_kw > 0:
        text = f"Offers are {format_mw(unoffered_kw)} MW short of the forecast demand."
        if shortfall_kw > unoffered_kw:
            text += f" {limits} make it {format_mw(shortfall_kw)} MW."
        return AdvisoryType.ENERGY_SHORTFALL, text
    if shortfall_kw > 0:
        short = format_mw(shortfall_kw)
        kind = AdvisoryType.ENERGY_SHORTFALL if secured else AdvisoryType.RAMP_SHORTFALL
        return kind, f"{limits} leave {short} MW of the forecast unmet."
    if shortfall_kw < 0:
        over = format_mw(-shortfall_kw)
        return AdvisoryType.ENERGY_SURPLUS, f"{limits} hold output {over} MW above the forecast."
    if at_floor:
        return AdvisoryType.ENERGY_SURPLUS, "The forecast price is at its minimum."
    return None
