"""Why a facility had its target."""

from collections.abc import Iterator

from coordinator.case import layouts, workings
from coordinator.case.lfas.layouts import ENABLEMENT
from coordinator.case.security.layouts import OUT_OF_MERIT
from coordinator.case.security.moves import moves_in
from coordinator.case.workings import Limit, Walked
from coordinator.identity.roles import OPERATORS
from coordinator.live import listings
from coordinator.live.auditing import replaying
from coordinator.live.auditing.replaying import StoredRows
from coordinator.live.explaining import sources, ties
from coordinator.live.explaining.subjects import Question, require_agreement
from coordinator.live.explaining.wording import mw, summary, when
from coordinator.live.reports import section
from coordinator.rules.restrictions import Cause
from coordinator.rules.standing import Facility, FacilityType
from coordinator.store.plans import Plan
from coordinator.store.schema import PROJECTED_SOI
from coordinator.store.snapshot import Snapshot
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS, to_datetime
from wem_proto.report_pb2 import Report, Section

_FIELDS = "facility interval_ms version# versions# start_ms target_kw in_merit_kw rdq_kw"
_PINNED = {
    Cause.DIRECTED: "directed by an operator",
    Cause.SECURITY: "instructed ahead for security",
    Cause.HELD: "held",
    Cause.CAPABILITY: "kept to its stated capability",
    Cause.TRIPPED: "held after a trip",
}


def explain(snapshot: Snapshot, question: Question) -> Report:
    t = question.interval_ms
    if not (versions := replaying.dispatch_versions(snapshot, t, t + 1)):
        raise InputError(
            f"{when(t)} has not been dispatched, so it has no targets. "
            "`wem explain price` gives its forecast, if it has one."
        )
    batch, version, fact = question.among(versions, "dispatch")
    stored = StoredRows(snapshot, (PROJECTED_SOI, layouts.DISPATCH), t, t + 1)
    soi_kw = {code: kw for _, code, kw in stored.of(PROJECTED_SOI, batch, t)}
    then = snapshot.earlier(fact.as_of)
    plan = Plan(then, t, fact.start_ms, soi_kw)
    facility = question.facility(plan.registry)
    table, offered_kw, reasons = replaying.dispatch_again(plan)
    require_agreement(sorted(table.rows()) == sorted(stored.of(layouts.DISPATCH, batch, t)))
    in_merit_kw, target_kw = next(
        (row[2:] for row in table.rows() if row[1] == facility.code), (None, None)
    )
    if target_kw is None:
        raise InputError(f"{facility.code} was given no target for {when(t)}.")

    said = [f"{facility.code}'s target for {when(t)} was {mw(target_kw)}."]
    said += _pins(plan, facility)
    workings_shown: list[Section] = []
    if offered_kw is None:
        said.append("No merit order could be built, so the last forecast one served.")
    elif facility.code not in plan.out:
        walked = workings.dispatch(plan.case(), t)
        merit_kw = walked.reach[facility.code].output_kw
        moved = {move.facility: move for move in moves_in(reasons[OUT_OF_MERIT])}.get(facility.code)
        require_agreement((moved[2:4] if moved else (target_kw,) * 2) == (merit_kw, target_kw))
        if moved:
            said.append(f"It was dispatched out of merit, {moved.reason}.")
            said.append(f"By the merit order alone it would have had {mw(merit_kw)}.")
        said += _lfas(plan, facility)
        said += _reasons(question, plan, walked, facility)
        workings_shown += _workings(question, walked, facility)

    [(_, rdq_kw)] = plan.submitted[layouts.DEMAND].rows()
    if relief_kw := sum(plan.submitted[layouts.RELIEF].cells("relief_kw")):
        rdq_kw = max(0, rdq_kw - relief_kw)
        said.append(f"Calls on the demand side changed the forecast demand to {mw(rdq_kw)}.")
    row = (facility.code, t, version, len(versions), fact.start_ms, target_kw, in_merit_kw, rdq_kw)
    codes = sources.codes_of(plan.registry, [facility])
    return Report(
        sections=[
            summary(said),
            section("target", _FIELDS, [row], single=True),
            *workings_shown,
            sources.restrictions(then, t, codes),
            instructions(snapshot, t, codes, question.now_ms),
            sources.inputs(then, t, sources.FOR_DISPATCH, codes),
        ]
    )


def instructions(snapshot: Snapshot, t: int, codes: set[str], now_ms: int) -> Section:
    """The one in force as the interval began, and those that started in it."""
    wanted = "facility number# start_ms target_kw origin state"
    places = [listings.INSTRUCTION_FIELDS.split().index(field) for field in wanted.split()]
    rows = listings.instruction_rows(snapshot, codes, t, t + INTERVAL_MS, now_ms)
    return section("instructions", wanted, ([row[n] for n in places] for row in rows))


def _pins(plan: Plan, facility: Facility) -> Iterator[str]:
    for meter in plan.registry.meters_of(facility):
        if pin := plan.pins.get(meter.code):
            restriction = plan.limits.pins[meter.code]
            who = "It" if meter == facility else f"Its unit {meter.code}"
            how = _PINNED.get(Cause(restriction.cause), restriction.cause)
            yield (
                f"{who} was out of the merit order, {how} at {mw(pin.order.target_kw)} "
                f"({restriction.reason})."
            )
            if pin.end_kw != pin.order.target_kw:
                yield f"It was expected to be at {mw(pin.end_kw)} as the interval ended."


def _lfas(plan: Plan, facility: Facility) -> Iterator[str]:
    for code, up_kw, base_kw in plan.submitted[ENABLEMENT].rows(
        "facility", "up_kw", "base_point_kw"
    ):
        if code == facility.code and (up_kw or base_kw):
            yield (
                f"It was enabled for LFAS, so the merit order had its first {mw(base_kw)} at the "
                f"minimum price and its last {mw(up_kw)} at its cap."
            )


def _bound_by(walked: Walked, facility: Facility) -> list[Limit]:
    rank = walked.last_taken.rank if walked.last_taken else 0
    if walked.walk.shortfall_kw > 0:
        rank = len(walked.pairs) + 1
    target_kw = walked.reach[facility.code].output_kw
    return [limit for limit, kw in walked.limits(facility, rank) if kw == target_kw]


def _reasons(question: Question, plan: Plan, walked: Walked, facility: Facility) -> Iterator[str]:
    reach, pairs, last = walked.reach[facility.code], walked.pairs_of(facility), walked.last_taken
    bound = _bound_by(walked, facility)
    start = f"from a projected {mw(reach.soi_kw or 0)}"
    if plan.start_ms != plan.interval_ms:
        start += f" at {to_datetime(plan.start_ms):%H:%M}"
    if Limit.AVAILABILITY in bound:
        yield "That was all that it had available, though it offered more."
    elif Limit.RAMP_UP in bound:
        yield f"More of its offer was in merit, but its ramp limit let it rise no further {start}."
    elif Limit.RAMP_DOWN in bound:
        yield f"Less of its offer was in merit, but its ramp limit let it fall no further {start}."
    elif not pairs:
        wind = facility.type is FacilityType.NON_SCHEDULED
        yield "It was forecast to give nothing." if wind else "It had no MW on offer."
    elif last and last in pairs and last.taken_kw < last.within_reach_kw:
        yield f"It was marginal: the forecast demand was met part of the way up {ties.named(last)}."
    elif reach.output_kw == pairs[-1].top_kw:
        yield "All that it had in the merit order was needed to meet the forecast demand."
    else:
        rest = "the rest of its offer" if reach.output_kw else "its offer"
        yield f"The forecast demand was met before the merit order reached {rest}."
    tied = [pair for pair in walked.tied_with(last) if pair in pairs]
    if tied and walked.walk.shortfall_kw == 0:
        yield from ties.sentence(question, walked, last if last in tied else tied[0])


def _workings(question: Question, walked: Walked, facility: Facility) -> Iterator[Section]:
    reach, pairs = walked.reach[facility.code], walked.pairs_of(facility)
    bound = _bound_by(walked, facility)
    ramps = facility.ramp_up_kw_per_min, facility.ramp_down_kw_per_min
    yield section(
        "reach",
        "projected_soi_kw ramp_up_kw_per_min ramp_down_kw_per_min lowest_kw highest_kw "
        "available_kw bound_by",
        [(reach.soi_kw, *ramps, reach.lo_kw, reach.hi_kw, reach.available_kw, " ".join(bound))],
        single=True,
    )
    ranked, priced = question.user.has(*OPERATORS), question.sees_prices(facility)
    rows = (
        (
            pair.rank if ranked else None,
            pair.place + 1,
            pair.price_cents if priced else None,
            pair.bottom_kw,
            pair.top_kw,
            pair.within_reach_kw,
            pair.taken_kw,
        )
        for pair in pairs
    )
    yield section("pairs", "rank# pair# price_cents from_kw to_kw in_reach_kw taken_kw", rows)
    if priced:
        tied = (pair for pair in walked.tied_with(walked.last_taken) if pair in pairs)
        yield ties.table(question, walked, next(tied, None))
