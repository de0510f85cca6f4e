"""Ramp-limited dispatch of a year, by the core and by nempy (the extra `bench`).

nempy would take half an hour, so it is timed on a sample. Also the core's other calls on that year.
"""

import sys
import time
from functools import partial

import numpy as np

import core_ext
from benchmarks.books import FACILITIES, PAIRS, YEAR, invented, seconds
from core_ext import AT_CAP, AT_MINIMUM, NONE, Meters, Performance

SAMPLE, PARTICIPANTS = 40, 20
UNITS = [f"G{f:02}" for f in range(FACILITIES)]


def bids(book, t):
    """Adjusted dollars and MW. nempy neither rounds nor clips, so that is done for it, untimed."""
    offers, fleet = book.offers, book.fleet
    cents, kw = (column.reshape(-1, PAIRS)[offers.in_force[t]] for column in offers[2:])
    adjusted = cents / fleet.loss_factor_ppm[:, None] * 1e6
    adjusted = np.trunc(adjusted + np.copysign(0.5, adjusted))
    adjusted[cents == AT_MINIMUM], adjusted[cents == AT_CAP] = -np.inf, np.inf
    return adjusted.clip(book.min_price_cents, fleet.cap_cents[:, None]) / 100, kw / 1000


def by_nempy(work, t, soi_kw):
    """The targets in kW, and the seconds that nempy took to build and solve the interval."""
    import pandas as pd
    from nempy import markets

    bands = [str(n + 1) for n in range(PAIRS)]
    prices, volumes = (
        pd.DataFrame({"unit": UNITS, **dict(zip(bands, each.T, strict=True))})
        for each in bids(work.book, t)
    )
    ramps = {
        "unit": UNITS,
        "initial_output": soi_kw / 1000,
        "ramp_up_rate": work.book.fleet.ramp_up_kw_per_min * 60 / 1000,
        "ramp_down_rate": work.book.fleet.ramp_down_kw_per_min * 60 / 1000,
    }
    units, ramps = pd.DataFrame({"unit": UNITS, "region": "WEM"}), pd.DataFrame(ramps)
    demand = pd.DataFrame({"region": ["WEM"], "demand": [work.rdq_kw[t] / 1000]})

    began = time.perf_counter()
    market = markets.SpotMarket(market_regions=["WEM"], unit_info=units, dispatch_interval=30)
    market.set_unit_volume_bids(volumes)
    market.set_unit_price_bids(prices)
    market.set_unit_ramp_rate_constraints(ramps)
    market.set_demand_constraints(demand)
    market.dispatch()
    targets = market.get_unit_dispatch()
    took_s = time.perf_counter() - began
    return targets.set_index("unit")["dispatch"][UNITS].to_numpy() * 1000, took_s


def comparable(work, found, t):
    """nempy has no answer if a facility must run above its offer, and no random numbers."""
    soi_kw = np.full_like(work.soi_kw, NONE)
    soi_kw[t] = found.target_kw[t - 1]
    walk = core_ext.explain_dispatch(work.book, t, work.non_scheduled_kw, work.rdq_kw[t], soi_kw)
    last_cents = walk.pair_price_cents[walk.taken_kw > 0][-1:]
    offered_kw = np.bincount(walk.facility, walk.top_kw - walk.bottom_kw)
    tied = np.isin(walk.pair_price_cents, last_cents).sum() != 1
    return not (tied or walk.shortfall_kw or (walk.lo_kw > offered_kw).any())


def beside_nempy():
    work = invented(ramped=True)
    found = core_ext.dispatch(*work)
    (core_s,) = seconds(partial(core_ext.dispatch, *work))
    bound = (found.target_kw != found.forecast_kw).any(axis=1)
    print(f"\nRamp limits change the targets of {bound.mean():.0%} of the intervals")
    print(
        f"core: {core_s * 1000:.1f} ms a year, {core_s / YEAR * 1e6:.2f} microseconds an interval"
    )

    tried = np.linspace(1, YEAR - 1, SAMPLE, dtype=int).tolist()
    sample, times_s = [t for t in tried if comparable(work, found, t)], []
    for t in sample:
        target_kw, took_s = by_nempy(work, t, found.target_kw[t - 1])
        if np.abs(target_kw - found.target_kw[t]).max() >= 0.5:
            sys.exit(f"The targets of interval {t} differ, so the times mean nothing.")
        times_s.append(took_s)
    nempy_s = np.median(times_s)
    print(f"Targets agree to the kW in the {len(sample)} of {SAMPLE} that nempy can do alike")
    print(f"nempy: {nempy_s * 1000:.1f} ms an interval, {nempy_s * YEAR / 60:.0f} minutes a year")
    print(f"ratio: {nempy_s * YEAR / core_s:,.0f}")


def every_call():
    """As `wem run` makes them, with readings that stray from the targets."""
    work, draw = invented(re_offering=1.0, ramped=True), np.random.default_rng(2)
    book, target_kw = work.book, core_ext.dispatch(*work).target_kw
    eoi_kw = np.maximum(target_kw + draw.integers(-5000, 5000, target_kw.shape), 0)
    soi_kw, zeros, blanks = np.roll(eoi_kw, 1, axis=0), 0 * eoi_kw, work.soi_kw
    energy_kwh = (soi_kw + eoi_kw) // 4
    did = Performance(soi_kw, energy_kwh, zeros, zeros, blanks, target_kw, blanks, zeros + 1)
    price_cents = core_ext.price(book, soi_kw, eoi_kw).price_cents
    paid = core_ext.settle_facilities(book, price_cents, did)
    paid_cents = paid.constrained_on_cents + paid.constrained_off_cents
    owners = np.arange(FACILITIES) % PARTICIPANTS
    meters = Meters(owners, book.fleet.loss_factor_ppm, energy_kwh)
    positions = draw.integers(0, 40_000, (2, YEAR, PARTICIPANTS + 1))
    arguments = {
        "dispatch": work,
        "price": (book, soi_kw, eoi_kw),
        "settle_facilities": (book, price_cents, did),
        "settle_participants": (price_cents, meters, *positions, owners, paid_cents, PARTICIPANTS),
    }
    print(f"A year in which every facility re-offers ({len(book.offers.price_cents):,} pairs)")
    calls = (partial(getattr(core_ext, name), *given) for name, given in arguments.items())
    for name, took_s in zip(arguments, seconds(*calls, runs=5), strict=True):
        print(f"{name:21}{took_s * 1000:6.0f} ms")


def main():
    every_call()
    try:
        import nempy.markets  # noqa: F401
    except ImportError:
        sys.exit("nempy is missing, so there is no ratio. Install the extra `bench`.")
    beside_nempy()


if __name__ == "__main__":
    main()
