"""The grounds for refusing an LFAS offer, or an enablement."""

import numpy as np

from coordinator.case.lfas import layouts
from coordinator.case.model import Case
from coordinator.rules.lfas import BLOCK_MS
from coordinator.rules.standing import ints
from coordinator.tables.problems import Problems
from coordinator.tables.reader import report
from coordinator.tables.table import Table
from core_ext import NONE, Ints


def check_lfas(case: Case, problems: Problems) -> None:
    offers = case[layouts.OFFERS].having(*layouts.OFFERS.fields)
    own = offers["interval_ms"] != NONE
    faults = [
        (
            own & (offers["interval_ms"] % BLOCK_MS != 0),
            "interval_ms",
            "an LFAS offer is for a block, which starts at 02:00, 08:00, 14:00 or 20:00",
        ),
        (
            own & (offers["from_ms"] != NONE),
            "from_ms",
            "only a standing offer has a date of effect; leave this or the interval blank",
        ),
        *(
            (
                (offers[f"{way}_kw"] > 0) & (offers[f"{way}_price_cents"] == NONE),
                f"{way}_price_cents",
                f"it is blank, and {way}_mw needs a price",
            )
            for way in ("up", "down")
        ),
    ]
    for rows, field, message in faults:
        _refuse(offers, np.flatnonzero(rows), field, message, problems)
    _check_offered_range(case, offers, problems)
    enablement = case[layouts.ENABLEMENT].having(*layouts.ENABLEMENT.fields)
    below = np.flatnonzero(enablement["down_kw"] > enablement["base_point_kw"])
    _refuse(enablement, below, "down_kw", "it is more than the base point", problems)


def _check_offered_range(case: Case, offers: Table, problems: Problems) -> None:
    """Against the standing data as each offer starts. Selection allows for any later change."""
    starts_ms = np.maximum(offers["interval_ms"], offers["from_ms"])
    for period in case.periods:
        inside = offers.take((starts_ms >= period.from_ms) & (starts_ms < period.until_ms))
        codes, facilities = period.registry.balancing_codes, period.registry.balancing
        inside = inside.take(inside.places("facility", codes) >= 0)
        place, base_kw = inside.places("facility", codes), inside["base_point_kw"]
        most_kw = ints(each.capacity_kw for each in facilities)[place]
        least_kw = ints(each.min_generation_kw for each in facilities)[place]
        over = np.flatnonzero(base_kw + inside["up_kw"] > most_kw)
        _refuse(inside, over, "up_kw", "with the base point it passes the capacity", problems)
        offering = (inside["up_kw"] > 0) | (inside["down_kw"] > 0)
        under = np.flatnonzero(offering & (base_kw - inside["down_kw"] < least_kw))
        message = "it must be at least down_mw plus the facility's minimum generation"
        _refuse(inside, under, "base_point_kw", message, problems)


def _refuse(table: Table, rows: Ints, field: str, message: str, problems: Problems) -> None:
    report(table, rows, field, lambda _: message, problems)
