"""The effect of LFAS enablement on the merit order."""

import numpy as np

from coordinator.rules.lfas import repriced
from coordinator.rules.offers import Pair
from coordinator.rules.standing import ints
from core_ext import LFAS_DOWN, LFAS_UP, NONE, Book, Ints, Offers


def with_lfas(book: Book, up_kw: Ints, down_kw: Ints, base_point_kw: Ints) -> Book:
    """Each provider gets a new offer in place of its own, and LFAS's class in ties."""
    offers, enabled = book.offers, (up_kw > 0) | (down_kw > 0)
    cells = enabled & (offers.in_force != NONE)
    grids = (offers.in_force, book.available_kw, up_kw, base_point_kw)
    distinct, which = np.unique(
        np.stack([grid[cells] for grid in grids], axis=1), axis=0, return_inverse=True
    )
    pairs: list[Pair] = []
    ends = []
    for number, available_kw, its_up_kw, its_base_kw in distinct.tolist():
        rows = slice(*offers.first_pair[number : number + 2])
        own = map(Pair, offers.price_cents[rows].tolist(), offers.quantity_kw[rows].tolist())
        most_kw = None if available_kw == NONE else available_kw
        pairs += repriced(list(own), most_kw, its_up_kw, its_base_kw)
        ends.append(len(offers.price_cents) + len(pairs))
    in_force = offers.in_force.copy()
    in_force[cells] = len(offers.first_pair) - 1 + which.ravel()
    return book._replace(
        offers=Offers(
            in_force,
            np.concatenate([offers.first_pair, ints(ends)]),
            np.concatenate([offers.price_cents, ints(pair.price_cents for pair in pairs)]),
            np.concatenate([offers.quantity_kw, ints(pair.quantity_kw for pair in pairs)]),
        ),
        services=book.services | (up_kw > 0) * LFAS_UP | (down_kw > 0) * LFAS_DOWN,
    )
