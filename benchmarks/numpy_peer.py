"""The quickest merit order that we could write in NumPy, for `books.invented` markets.

It is given every advantage. It checks nothing. It knows that there are at most 512 pairs, ten to an
offer, that no offer is shared or cut short, that a price fits in 18 bits and the total kW in a
float32, that demand can be met, and when the draw and the services change.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.books import LFAS_BLOCK, PAIRS
from core_ext import LFAS_DOWN, LFAS_UP, OTHER_SERVICE, Ints

# A 32-bit key has the price, 4 bits of class, and the pair's slot once the facilities are in the
# order of the draw. Classes at the minimum are above PLAIN and those at a cap are below it, so
# clipping a key to the price limits also gives it its class.
PRICE_BIT, CLASS_BIT, SLOTS, PLAIN = 13, 9, 511, 4
GROUP = 20  # pairs summed at once, to avoid a cumulative sum of them all


class Cleared(NamedTuple):
    price_cents: Ints
    forecast_kw: Ints
    order: Ints | None  # facility, price and quantity, each as interval x pair


def clear(work, *, chunk, by_offer, listed=False):
    """Works on `chunk` intervals at a time. If `by_offer`, each offer is adjusted only once."""
    book = work.book
    intervals, facilities = book.draw_rank.shape
    slots = facilities * PAIRS
    drawn = book.draw_rank[::LFAS_BLOCK].argsort()
    pairs = (_by_offer if by_offer else _by_interval)(book)
    bounds = _bounds(book, drawn)
    order = np.empty((3, intervals, slots), np.int64) if listed else None
    out = Cleared(np.empty(intervals, np.int64), np.empty_like(book.draw_rank), order)
    row_starts = np.arange(chunk)[:, None] * slots
    for start in range(0, intervals, chunk):
        rows = slice(start, start + chunk)
        blocks = slice(start // LFAS_BLOCK, (start + chunk) // LFAS_BLOCK)
        owners = drawn[blocks].repeat(LFAS_BLOCK, axis=0)
        cells = owners + row_starts[: len(owners)] // PAIRS
        keys, kw = pairs(book.offers.in_force[rows].take(cells), drawn[blocks])
        keys, kw = _with_ties(book, keys, *(each[blocks] for each in bounds)), kw.reshape(-1, slots)
        ordered = keys.copy()
        ordered.sort()
        places = (ordered & SLOTS).astype(np.intp)
        places += row_starts[: len(owners)]
        ordered_kw = kw.take(places, mode="wrap")
        out.price_cents[rows], by_draw_kw = _meet(work.rdq_kw[rows], keys, kw, ordered, ordered_kw)
        out.forecast_kw[rows].put(cells, by_draw_kw)
        if listed:
            owners.take(places // PAIRS, out=order[0, rows], mode="wrap")
            order[1, rows], order[2, rows] = ordered >> PRICE_BIT, ordered_kw
    return out


def _scales(book):
    """A shade too large, so that rounding to even takes an exact half away from zero."""
    return 1e6 / book.fleet.loss_factor_ppm * (1 + 2.0**-48)


def _price_keys(book, cents, scales):
    adjusted = cents.astype(np.float64)
    adjusted *= scales
    adjusted.clip(book.min_price_cents, book.alt_max_price_cents, out=adjusted)
    keys = np.rint(adjusted, out=adjusted).astype(np.int32)
    keys <<= PRICE_BIT
    return keys


def _by_offer(book, at_once=2000):
    cents = book.offers.price_cents.reshape(-1, PAIRS)
    scales = np.empty(len(cents))
    scales[book.offers.in_force] = _scales(book)
    keys = np.empty(cents.shape, np.int32)
    for start in range(0, len(cents), at_once):
        rows = slice(start, start + at_once)
        keys[rows] = _price_keys(book, cents[rows], scales[rows, None])
    kw = book.offers.quantity_kw.astype(np.float32).reshape(-1, PAIRS)
    return lambda offers, _: (keys.take(offers, axis=0), kw.take(offers, axis=0))


def _by_interval(book):
    cents, kw = (column.reshape(-1, PAIRS) for column in book.offers[2:])
    scales = _scales(book)

    def pairs(offers, drawn):
        offered = cents.take(offers, axis=0).reshape(len(drawn), LFAS_BLOCK, -1)
        keys = _price_keys(book, offered, scales[drawn].repeat(PAIRS, axis=1)[:, None])
        return keys, kw.take(offers, axis=0).astype(np.float32)

    return pairs


def _bounds(book, drawn):
    """For each block and slot: its key at the minimum, at the maximum and at its own cap."""
    services = np.take_along_axis(book.services[::LFAS_BLOCK], drawn, axis=1)
    usual = np.where(services & OTHER_SERVICE, 3, book.fleet.standing[drawn])
    down, up = (np.where(services & lfas, 4, usual) for lfas in (LFAS_DOWN, LFAS_UP))
    slots = np.arange(drawn.shape[1] * PAIRS, dtype=np.int32)
    return [
        (cents << PRICE_BIT | rank << CLASS_BIT).astype(np.int32).repeat(PAIRS, 1)[:, None] | slots
        for cents, rank in (
            (book.min_price_cents, PLAIN + 4 - down),
            (book.max_price_cents, up),
            (book.fleet.cap_cents[drawn], up),
        )
    ]


def _with_ties(book, keys, at_minimum, at_maximum, at_cap):
    keys = keys.reshape(len(at_cap), LFAS_BLOCK, -1)
    on_maximum = keys == book.max_price_cents << PRICE_BIT
    keys |= np.arange(keys.shape[2], dtype=np.int32) | PLAIN << CLASS_BIT
    np.maximum(keys, at_minimum, out=keys)
    np.minimum(keys, at_cap, out=keys)
    if on_maximum.any():
        np.copyto(keys, at_maximum, where=on_maximum)
    return keys.reshape(-1, keys.shape[2])


def _sums(kw, size):
    """Of each `size` in a row. BLAS does this several times as fast as `sum`."""
    return (kw.reshape(-1, size) @ np.ones(size, np.float32)).reshape(len(kw), -1)


def _meet(rdq_kw, keys, kw, ordered, ordered_kw):
    """The price, and each facility's quantity in the order of the draw."""
    rows, rdq_kw = np.arange(len(keys)), rdq_kw.astype(np.float32)
    # The running total through the group where the RDQ is met and the next, which has the price.
    sizes_kw = _sums(ordered_kw, GROUP)
    tops_kw = sizes_kw @ np.tri(sizes_kw.shape[1], dtype=np.float32).T
    group = (tops_kw > rdq_kw[:, None]).argmax(axis=1)
    short_kw = (rdq_kw - tops_kw[rows, group] + sizes_kw[rows, group])[:, None]
    both = (rows * sizes_kw.shape[1] + group)[:, None] + [0, 1]
    near_kw = ordered_kw.reshape(-1, GROUP).take(both, axis=0).reshape(len(keys), -1)
    running_kw = near_kw @ _RUNNING
    met, priced = (running_kw > short_kw).argmax(1), (running_kw >= short_kw + 1000).argmax(1)

    last = ordered[rows, group * GROUP + met]
    kw *= keys <= last[:, None]
    by_draw_kw = _sums(kw, PAIRS)
    by_draw_kw[rows, (last & SLOTS) // PAIRS] -= running_kw[rows, met] - short_kw[:, 0]
    return ordered[rows, group * GROUP + priced] >> PRICE_BIT, by_draw_kw.astype(np.int64)


_RUNNING = np.tri(2 * GROUP, dtype=np.float32).T.copy()
