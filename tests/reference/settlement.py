"""Constrained payments to facilities, and the participants' statements."""

from dataclasses import dataclass
from fractions import Fraction
from math import floor

from .market import CENT, THOUSANDTH, ZERO, Position, rounded
from .merit_order import adjusted_price, blocks_of

NOTIONAL = "NOTIONAL"


@dataclass(frozen=True)
class Payment:
    mwh: Fraction = ZERO
    amount: Fraction = ZERO


@dataclass(frozen=True)
class FacilitySettlement:
    min_tes_mwh: Fraction | None
    max_tes_mwh: Fraction | None
    on: Payment
    off: Payment


@dataclass(frozen=True)
class Statement:
    balancing_mwh: Fraction
    energy_amount: Fraction
    constrained_amount: Fraction
    uplift_amount: Fraction

    @property
    def total_amount(self):
        return self.energy_amount + self.constrained_amount + self.uplift_amount


def energy_towards(facility, mw):
    """The MWh from ramping at the limit from SOI towards `mw`, and then holding."""
    soi = facility.soi_mw
    rate = None if soi is None else facility.ramp_up if mw > soi else facility.ramp_down
    if rate is None:
        return rounded(Fraction(mw) / 2, THOUSANDTH)
    ramping_minutes = min(Fraction(30), abs(mw - soi) / rate)
    end_mw = soi + rate * ramping_minutes * (1 if mw > soi else -1)
    mw_minutes = (soi + end_mw) / 2 * ramping_minutes + end_mw * (30 - ramping_minutes)
    return rounded(mw_minutes / 60, THOUSANDTH)


def tolerance_mwh(capacity_mw, settings):
    share = capacity_mw * settings.settlement_tolerance_percent / 100
    least, most = settings.settlement_tolerance_min_mwh, settings.settlement_tolerance_max_mwh
    return rounded(min(most, max(least, share)), THOUSANDTH)


def spread(facility, mwh, blocks, price):
    """Pay for `mwh` out of merit, laid over the blocks in the order given."""
    placed = dollars = ZERO
    for block in blocks:
        holds = energy_towards(facility, block.top_mw) - energy_towards(facility, block.bottom_mw)
        taken = min(holds, mwh - placed)
        placed += taken
        dollars += taken * abs(block.price - price)
    return Payment(placed, rounded(dollars * facility.loss_factor, CENT))


def settle_scheduled(facility, price, settings):
    blocks = blocks_of(facility, settings, None)
    cheaper = [block for block in blocks if block.price < price]
    dearer = [block for block in blocks if block.price > price]
    min_tes = energy_towards(facility, sum(block.mw for block in cheaper))
    max_tes = energy_towards(facility, sum(block.mw for block in blocks if block.price <= price))

    instruction = facility.instruction
    if instruction is None or not instruction.compliant:
        return FacilitySettlement(min_tes, max_tes, Payment(), Payment())
    instructed = instruction.instructed_mwh
    if instructed is None:
        instructed = energy_towards(facility, instruction.target_mw)

    spinning = sum(meter.spinning_mwh for meter in facility.meters)
    rejection = sum(meter.rejection_mwh for meter in facility.meters)
    up = min(facility.energy_mwh - spinning, instructed) - max_tes
    down = min_tes - max(facility.energy_mwh + rejection, instructed)
    tolerance = tolerance_mwh(facility.capacity_mw, settings)
    on = spread(facility, up, dearer, price) if up >= tolerance else Payment()
    off = spread(facility, down, reversed(cheaper), price) if down >= tolerance else Payment()
    return FacilitySettlement(min_tes, max_tes, on, off)


def curtailment_payment(facility, price, settings):
    (meter,) = facility.meters
    tagged = facility.instruction is not None and not facility.instruction.compliant
    if meter.unconstrained_mwh is None or not facility.offer or tagged:
        return Payment()
    gap = price - adjusted_price(facility.offer[0].price, facility, settings)
    mwh = meter.unconstrained_mwh - meter.energy_mwh
    if gap <= 0 or mwh < tolerance_mwh(facility.capacity_mw, settings):
        return Payment()
    return Payment(mwh, rounded(mwh * gap * facility.loss_factor, CENT))


def settle_facility(facility, price, settings):
    if facility.non_scheduled:
        off = curtailment_payment(facility, price, settings)
        return FacilitySettlement(None, None, Payment(), off)
    return settle_scheduled(facility, price, settings)


def uplift_shares(amount, consumption):
    """Split `amount` by consumption, in whole cents that add up to it."""
    total = sum(consumption.values())
    if total == 0:
        return {name: amount if name == NOTIONAL else ZERO for name in consumption}
    exact = {name: amount / CENT * mwh / total for name, mwh in consumption.items()}
    cents = {name: floor(share) for name, share in exact.items()}
    left_over = int(amount / CENT) - sum(cents.values())
    by_remainder = sorted(exact, key=lambda name: (cents[name] - exact[name], name))
    for name in by_remainder[:left_over]:
        cents[name] += 1
    return {name: share * CENT for name, share in cents.items()}


def statements(facilities, settled, positions, price):
    """A statement by participant, from settlements by facility and positions by participant."""
    names = {facility.participant for facility in facilities} | set(positions)
    generated = dict.fromkeys(names, ZERO)
    constrained = dict.fromkeys([*names, NOTIONAL], ZERO)
    for facility in facilities:
        for meter in facility.meters:
            adjusted_mwh = rounded(meter.energy_mwh * meter.loss_factor, THOUSANDTH)
            generated[facility.participant] += adjusted_mwh
        paid = settled[facility.name]
        constrained[facility.participant] += paid.on.amount + paid.off.amount

    held = {name: positions.get(name, Position()) for name in names}
    consumed = {name: held[name].consumption_mwh for name in names}
    balancing = {name: generated[name] - consumed[name] - held[name].ncp_mwh for name in names}
    energy = {name: rounded(balancing[name] * price, CENT) for name in names}

    balancing[NOTIONAL] = -sum(balancing.values())
    energy[NOTIONAL] = -sum(energy.values())
    consumed[NOTIONAL] = max(ZERO, sum(generated.values()) - sum(consumed.values()))

    uplift = uplift_shares(sum(constrained.values()), consumed)
    return {
        name: Statement(balancing[name], energy[name], constrained[name], -uplift[name])
        for name in balancing
    }
