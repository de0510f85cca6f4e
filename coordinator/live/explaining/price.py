"""Why an interval had its Balancing Price, or has its forecast price."""

from collections.abc import Iterator
from typing import NamedTuple

from coordinator.case import layouts, workings
from coordinator.case.workings import Limit, Pair, Walked
from coordinator.identity.roles import OPERATORS, Role
from coordinator.live.explaining import sources, ties
from coordinator.live.explaining.subjects import Question, Settlement, require_agreement
from coordinator.live.explaining.wording import mw, per_mwh, summary, when
from coordinator.live.reports import section
from coordinator.rules.metering import Basis
from coordinator.store import cases
from coordinator.store.snapshot import Snapshot
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS
from wem_proto.report_pb2 import Report, Section

_EACH_SIDE = 3  # pairs shown around the marginal one
_FIELDS = "interval_ms kind version# versions# computed_ms basis price_cents rdq_kw must_run_kw"
_STAND_INS = {
    Basis.SUBSTITUTED: "Some readings were substituted by an operator.",
    Basis.IN_MERIT: "A facility with no telemetry is taken at its MW in merit.",
    Basis.NEIGHBOURS: "A missing reading is taken as the mean of its neighbours.",
}


class _Forecast(NamedTuple):
    batch: int
    known_ms: int
    rdq_kw: int
    price_cents: int


def explain(snapshot: Snapshot, question: Question) -> Report:
    settled = Settlement.asked(snapshot, question)
    sections = _settled(question, settled) if settled else _forecast(snapshot, question)
    report = Report(sections=sections)
    if not _sees_some_pairs(question):
        report.notes.append(
            "The pairs are left out: to name the marginal one gives its price away."
        )
    return report


def _settled(question: Question, settled: Settlement) -> Iterator[Section]:
    t, fact = question.interval_ms, settled.fact
    _, rdq_kw, price_cents, _ = settled.stored_row(layouts.PRICES)
    said = [f"The Balancing Price for {when(t)} was {per_mwh(price_cents)}."]
    then, walked = settled.then, workings.price(settled.case, t)
    require_agreement(walked.walk.rdq_kw == rdq_kw)
    if stood := len(settled.case[layouts.FIXED_PRICES]):
        then = then.earlier(_forecasts(then, t)[-1].batch)
        walked = _forecast_walk(then, t)
        said.append("Readings were missing for too long, so the last forecast price had to stand.")
    require_agreement(walked.walk.price_cents == price_cents)
    said += _reasons(question, walked, forecast=bool(stood))
    if fact.basis in _STAND_INS:
        said.append(_STAND_INS[Basis(fact.basis)])
    yield summary(said)
    what = (t, "balancing", fact.version, settled.versions, fact.judged_ms, fact.basis)
    yield _figures(question, walked, what, rdq_kw)
    yield from _merit_order(question, walked, then, forecast=bool(stood))
    seen = sources.codes_of(settled.registry, filter(question.sees, settled.registry.balancing))
    yield sources.readings(settled, seen, ("soi_mw", "eoi_mw"))


def _forecast(snapshot: Snapshot, question: Question) -> Iterator[Section]:
    t = question.interval_ms
    if not (versions := _forecasts(snapshot, t)):
        raise InputError(
            f"{when(t)} has no price: it is not settled, and no forecast was published for it."
        )
    stored = question.among(versions, "forecast")
    then = snapshot.earlier(stored.batch)
    # A forecast is stored again only if its figures change, and its pairs may change without that.
    if question.version is None and question.now_ms < t + INTERVAL_MS:
        then = snapshot if _forecast_walk(snapshot, t).agrees(*stored[2:]) else then
    walked = _forecast_walk(then, t)
    require_agreement(walked.agrees(*stored[2:]))
    verb = "is" if stored is versions[-1] else "was"
    lead = f"{when(t)} is not yet settled. Its forecast price {verb} {per_mwh(stored.price_cents)}."
    yield summary([lead, *_reasons(question, walked, forecast=True)])
    what = (t, "forecast", versions.index(stored) + 1, len(versions), stored.known_ms, None)
    yield _figures(question, walked, what, stored.rdq_kw)
    yield from _merit_order(question, walked, then, forecast=True)


def _forecasts(snapshot: Snapshot, t: int) -> list[_Forecast]:
    sql = """SELECT batch, known_ms, rdq_kw, price_cents FROM {forecast}
        JOIN {batches} USING (batch) WHERE interval_ms = $t ORDER BY batch"""
    return [_Forecast(*row) for row in snapshot.rows(sql, t=t)]


def _forecast_walk(then: Snapshot, t: int) -> Walked:
    return workings.forecast(cases.submitted_case(then, t, t + INTERVAL_MS), t)


def _reasons(question: Question, walked: Walked, forecast: bool) -> Iterator[str]:
    marginal, total = walked.marginal, mw(walked.walk.rdq_kw)
    lead = f"With demand forecast at {total}" if forecast else f"With output ending at {total}"
    pool = "on offer" if forecast else "within reach"
    if marginal is None:
        yield f"{lead}, nothing was {pool}, so the price is the alternative maximum."
        return
    known = question.sees_prices(marginal.facility)
    pair = ties.named(marginal) if known else "a pair at that price"
    if marginal.running_kw >= walked.walk.price_at_kw:
        yield f"{lead}, the next MW {pool} was in {pair}."
    else:
        yield f"{lead}, no further MW was {pool}, so the dearest set it: {pair}."
    yield from ties.sentence(question, walked, marginal)


def _figures(question: Question, walked: Walked, what: tuple[object, ...], rdq_kw: int) -> Section:
    must_run_kw = walked.walk.must_run_kw if question.user.has(*OPERATORS) else None
    row = (*what, walked.walk.price_cents, rdq_kw, must_run_kw)
    return section("price", _FIELDS, [row], single=True)


def _sees_some_pairs(question: Question) -> bool:
    return question.user.has(Role.MARKET_OPERATOR, Role.PARTICIPANT)


def _merit_order(
    question: Question, walked: Walked, then: Snapshot, forecast: bool
) -> Iterator[Section]:
    t, registry = question.interval_ms, walked.registry
    rank = walked.marginal.rank if walked.marginal else len(walked.pairs) + 1
    whole = question.user.has(Role.MARKET_OPERATOR)
    near = [pair for pair in walked.pairs if abs(pair.rank - rank) <= _EACH_SIDE]
    shown = near if whole else [p for p in walked.pairs if question.sees_prices(p.facility)]
    if _sees_some_pairs(question):
        fields = "facility pair# price_cents offered_kw in_reach_kw running_kw position"
        yield section("pairs", fields, (_pair_row(pair, rank, whole) for pair in shown))
        yield ties.table(question, walked, walked.marginal)
    seen = list(filter(question.sees, registry.balancing))
    # If nothing was left above it, what the marginal pair had beyond reach mattered too.
    ran_out = not walked.marginal or walked.marginal.running_kw < walked.walk.price_at_kw
    stop = len(walked.pairs) + 1 if ran_out else rank
    limits = [
        (f.code, limit, kw, None if limit is Limit.AVAILABILITY else walked.reach[f.code].soi_kw)
        for f in seen
        for limit, kw in walked.limits(f, stop)
    ]
    yield section("limits", "facility limit at_kw soi_kw", limits)
    yield sources.restrictions(then, t, sources.codes_of(registry, seen))
    # Only those already named: a list of the pairs' owners would point to the marginal one.
    named = {pair.facility for pair in shown} | {registry.facilities[row[0]] for row in limits}
    kinds = sources.FOR_DISPATCH if forecast else sources.FOR_PRICE
    yield sources.inputs(then, t, kinds, sources.codes_of(registry, named))


def _pair_row(pair: Pair, marginal_rank: int, whole: bool) -> tuple[object, ...]:
    position = "below" if pair.rank < marginal_rank else "above"
    return (
        pair.facility.code,
        pair.place + 1,
        pair.price_cents,
        pair.top_kw - pair.bottom_kw,
        pair.within_reach_kw,
        pair.running_kw if whole else None,  # it is the sum of others' quantities
        "marginal" if pair.rank == marginal_rank else position,
    )
