"""Why a facility had its constrained payment (Balancing Market Design, section 3.11)."""

from collections.abc import Iterator

from coordinator.case import layouts, workings
from coordinator.case.workings import Paid, plain
from coordinator.live.explaining import sources
from coordinator.live.explaining.subjects import Question, Settlement, require_agreement
from coordinator.live.explaining.target import instructions
from coordinator.live.explaining.wording import dollars, mwh, per_mwh, summary, when
from coordinator.live.records import payment_reasons
from coordinator.live.reports import section
from coordinator.rules.standing import Facility, FacilityType
from coordinator.store import history
from coordinator.store.snapshot import Snapshot
from core_ext import Payment
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS
from wem_proto.report_pb2 import Report, Section
from wem_proto.units import format_scaled

_FIELDS = """facility interval_ms version# versions# computed_ms balancing_price_cents loss_factor#
    constrained_on_kwh constrained_off_kwh constrained_on_amount_cents
    constrained_off_amount_cents"""
_STATEMENT = """participant balancing_kwh energy_amount_cents constrained_amount_cents
    uplift_amount_cents total_amount_cents lfas_amount_cents demand_side_amount_cents"""
_TAGGED = "It was tagged non-compliant."


def explain(snapshot: Snapshot, question: Question) -> Report:
    t = question.interval_ms
    if not (settled := Settlement.asked(snapshot, question)):
        raise InputError(f"{when(t)} is not settled, so it has no payments to explain.")
    facility, fact = question.facility(settled.registry), settled.fact
    price_cents = settled.stored_row(layouts.PRICES)[2]
    fixed = settled.case[layouts.FIXED_PRICES].cells("price_cents")
    require_agreement(
        [price_cents] == (fixed or [workings.price(settled.case, t).walk.price_cents])
    )
    paid = workings.payment(settled.case, t, facility, price_cents)
    results = plain(paid.payment[:6])
    stored = settled.stored_row(layouts.FACILITY_SETTLEMENT, facility.code)
    require_agreement(list(stored[2:]) == [paid.energy_kwh, *results])

    said = [_lead(facility, t, paid.payment)]
    non_scheduled = facility.type is FacilityType.NON_SCHEDULED
    said += (_curtailment if non_scheduled else _out_of_merit)(paid, price_cents)
    if fact.version == settled.versions:
        said += (reason.text for reason in payment_reasons.reasons(snapshot, t, facility.code))
    if fixed:
        said.append("That price is the last forecast, which stood because readings were missing.")
    what = (facility.code, t, fact.version, settled.versions, fact.judged_ms, price_cents)
    row = (*what, format_scaled(facility.loss_factor_ppm, 6), *results[2:])
    codes, then = sources.codes_of(settled.registry, [facility]), settled.then
    statement = settled.stored_row(layouts.STATEMENTS, facility.participant)
    return Report(
        sections=[
            summary(said),
            section("payment", _FIELDS, [row], single=True),
            _energy(paid, non_scheduled),
            _pairs(paid.payment),
            _tags(then, t, codes),
            sources.restrictions(then, t, codes),
            instructions(then, t, codes, fact.judged_ms),
            section("statement", _STATEMENT, [statement[1:]], single=True),
            sources.inputs(then, t, sources.FOR_PAYMENT, codes, facility.participant),
            sources.readings(settled, codes, ("soi_mw", "energy_mwh")),
        ]
    )


def _lead(facility: Facility, t: int, payment: Payment) -> str:
    for way, kwh, cents in (
        ("on", payment.constrained_on_kwh, payment.constrained_on_cents),
        ("off", payment.constrained_off_kwh, payment.constrained_off_cents),
    ):
        if kwh:
            earned = f"{dollars(cents)} for {mwh(kwh)} constrained {way}"
            return f"{facility.code} earned {earned} at {when(t)}."
    return f"{facility.code} earned no constrained payment at {when(t)}."


def _out_of_merit(paid: Paid, price_cents: int) -> Iterator[str]:
    payment = paid.payment
    at_price = f"At the Balancing Price of {per_mwh(price_cents)}"
    if paid.target_kw is None or not paid.compliant:
        yield "It had accepted no instruction." if paid.target_kw is None else _TAGGED
        yield f"{at_price}, its offer called for {_schedules(payment)}."
        return
    yield (
        f"{at_price}, its offer called for {_schedules(payment)}; it was instructed to make "
        f"{mwh(payment.instructed_kwh)} and made {mwh(paid.energy_kwh)}."
    )
    if response_kwh := paid.spinning_response_kwh + paid.rejection_response_kwh:
        yield f"Its reserve response of {mwh(response_kwh)} does not count as constrained."
    out_kwh = max(payment.up_kwh, payment.down_kwh)
    spread_kwh = payment.constrained_on_kwh + payment.constrained_off_kwh
    if out_kwh <= 0:
        yield "None of that was both instructed and delivered out of merit."
    elif out_kwh < paid.tolerance_kwh:
        yield f"The {mwh(out_kwh)} out of merit is under its {mwh(paid.tolerance_kwh)} tolerance."
    elif spread_kwh < out_kwh:
        yield f"Of the {mwh(out_kwh)} out of merit, its pairs held {mwh(spread_kwh)}."


def _schedules(payment: Payment) -> str:
    least, most = mwh(payment.min_tes_kwh), mwh(payment.max_tes_kwh)
    return most if least == most else f"{least} to {most}"


def _curtailment(paid: Paid, price_cents: int) -> Iterator[str]:
    payment = paid.payment
    if not paid.compliant:
        yield _TAGGED
    elif paid.unconstrained_kwh is None:
        yield "There is no estimate of what it would have made if not curtailed."
    elif not len(payment.price_cents):
        yield "It made no offer."
    else:
        made = f"{mwh(paid.energy_kwh)} of an estimated {mwh(paid.unconstrained_kwh)}"
        yield f"It made {made}, and had offered at {per_mwh(payment.price_cents[0])}."
        if not payment.constrained_off_kwh and payment.down_kwh < paid.tolerance_kwh:
            yield f"The difference is under its {mwh(paid.tolerance_kwh)} tolerance."
    above = len(payment.price_cents) and payment.price_cents[0] >= price_cents
    against = ", no more than its offer" if above else ""
    yield f"The Balancing Price was {per_mwh(price_cents)}{against}."


def _energy(paid: Paid, non_scheduled: bool) -> Section:
    payment = paid.payment
    figures = {
        "soi_kw": None if non_scheduled else paid.soi_kw,
        "offered_below_price_kw": payment.below_kw,
        "offered_up_to_price_kw": payment.at_or_below_kw,
        "min_tes_kwh": payment.min_tes_kwh,
        "max_tes_kwh": payment.max_tes_kwh,
        "instructed_kwh": payment.instructed_kwh,
        "unconstrained_kwh": paid.unconstrained_kwh,
        "energy_kwh": paid.energy_kwh,
        "spinning_response_kwh": paid.spinning_response_kwh,
        "rejection_response_kwh": paid.rejection_response_kwh,
        "up_kwh": payment.up_kwh,
        "down_kwh": payment.down_kwh,
        "tolerance_kwh": paid.tolerance_kwh,
    }
    return section("energy", " ".join(figures), [plain(figures.values())], single=True)


def _pairs(payment: Payment) -> Section:
    rows = (
        (place + 1, *row, kwh, gap_cents if kwh else None)
        for place, *row, kwh, gap_cents in workings.rows_from(payment, "place")
    )
    fields = "pair# price_cents from_kw to_kw holds_kwh constrained_kwh price_gap_cents"
    return section("pairs", fields, rows)


def _tags(then: Snapshot, t: int, codes: set[str]) -> Section:
    span = t, t + INTERVAL_MS
    found = history.tags(then, *span, history.instructions_from(then, *span))
    rows = (
        (tag.facility, tag.kind, tag.detail, tag.lifted, tag.non_compliant)
        for tag in found
        if tag.facility in codes
    )
    return section("tags", "facility kind detail lifted non_compliant?", rows)
