"""Tie-breaks (Balancing Market Forecast Procedure, step 2.2)."""

from collections.abc import Iterator

from coordinator.case import layouts
from coordinator.case.workings import Pair, Walked
from coordinator.live.explaining.subjects import Question
from coordinator.live.reports import section
from core_ext import BY_CLASS, BY_PRICE, BY_RANDOM_NUMBER, BY_SUBMISSION
from wem_proto.report_pb2 import Section

_CLASSES = ("meets", "conditional", "not_meeting", "other_service", "lfas")
_GROUNDS = {
    BY_PRICE: "price",
    BY_CLASS: "class",
    BY_RANDOM_NUMBER: "random number",
    BY_SUBMISSION: "order of submission",
}


def named(pair: Pair) -> str:
    return f"pair {pair.place + 1} of {pair.facility.code}"


def sentence(question: Question, walked: Walked, pair: Pair) -> Iterator[str]:
    """Only for one who may see the pair's price, since a tie by class shows it to be at a limit."""
    if not question.sees_prices(pair.facility):
        return
    clauses = []
    for other in walked.tied_with(pair):
        if abs(other.rank - pair.rank) == 1:
            name = named(other) if question.sees_prices(other.facility) else "another's pair"
            side, later = ("after", pair) if other.rank < pair.rank else ("before", other)
            clauses.append(f"{side} {name} by {_GROUNDS[later.placed_by]}")
    if clauses:
        yield f"In a tie on price, {named(pair)} came {', and '.join(clauses)}."


def table(question: Question, walked: Walked, pair: Pair | None) -> Section:
    """The pairs at this one's price, in order."""
    rows = (
        (
            each.facility.code,
            each.place + 1,
            None if each.tie_class is None else _CLASSES[each.tie_class],
            walked.random_numbers[each.facility.code] // layouts.RANDOM_NUMBER_UNIT,
            _GROUNDS[each.placed_by].replace(" ", "_"),
        )
        for each in walked.tied_with(pair)
        if pair and question.sees_prices(pair.facility) and question.sees_prices(each.facility)
    )
    return section("tie_break", "facility pair# class random_number# placed_by", rows)
