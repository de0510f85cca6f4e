"""The merit order, price and quantities of a year: the core's public calls beside NumPy.

Also how the core's time grows with the intervals and the facilities. All on one thread.
"""

import os
import sys
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # read as NumPy loads

import numpy as np

import core_ext
from benchmarks import numpy_peer
from benchmarks.books import DAY, FACILITIES, YEAR, invented, seconds

SHARES = 0.05, 1.0
CHUNKS = 2 * DAY, 4 * DAY, 8 * DAY, 16 * DAY


def by_the_core(work, listed):
    if listed:
        found, order = core_ext.dispatch_with_order(*work)
        return found.price_cents, found.forecast_kw, order[1:]
    found = core_ext.dispatch(*work)
    return found.price_cents, found.forecast_kw, None


def best_peer(work, listed):
    peers = [
        partial(numpy_peer.clear, work, chunk=chunk, by_offer=by_offer, listed=listed)
        for chunk in CHUNKS
        for by_offer in (True, False)
    ]
    return peers[np.argmin(seconds(*peers, runs=3))]


def beside_numpy():
    print("Microseconds an interval   re-offering    core   NumPy   ratio")
    for share in SHARES:
        work = invented(re_offering=share)
        for listed, name in (False, "price and quantities"), (True, "and every pair listed"):
            ours, theirs = partial(by_the_core, work, listed), best_peer(work, listed)
            for our_part, their_part in zip(ours(), theirs(), strict=True):
                if not np.array_equal(np.ravel(our_part), np.ravel(their_part)):
                    sys.exit("The answers differ, so the times mean nothing.")
            core_us, numpy_us = (each / YEAR * 1e6 for each in seconds(ours, theirs))
            print(f"{name:27}{share:11.0%}{core_us:8.2f}{numpy_us:8.2f}{numpy_us / core_us:8.2f}")


def growth():
    print("\nTen times the work         re-offering    from ms    to ms   ratio")
    fifth = YEAR // 5
    for share in SHARES:
        small = partial(core_ext.dispatch, *invented(fifth, re_offering=share, ramped=True))
        for name, size in ("intervals", (10 * fifth,)), ("facilities", (fifth, 10 * FACILITIES)):
            large = partial(core_ext.dispatch, *invented(*size, re_offering=share, ramped=True))
            from_ms, to_ms = (each * 1000 for each in seconds(small, large))
            print(f"{name:27}{share:11.0%}{from_ms:11.1f}{to_ms:9.1f}{to_ms / from_ms:8.1f}")


if __name__ == "__main__":
    beside_numpy()
    growth()
