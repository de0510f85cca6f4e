"""A constrained plan for the whole horizon, by the engine and by PyPSA (the extra `bench`).

Both solve the same problem with HiGHS. It has no ramp limits: the engine takes those an interval
at a time, where PyPSA would look ahead, and the two would then be different problems.
"""

import logging
import random
import statistics
import sys
import time
import warnings

import numpy as np

from coordinator.case import engine, layouts
from coordinator.case.security.layouts import CONSTRAINT_RESULTS
from tests.coordinator.security.markets import PPM, Market, Unit

INTERVALS, FACILITIES, PAIRS, CONSTRAINTS, RUNS = 76, 40, 10, 20, 5


def invented_market(seed=1):
    """Each constraint has 8 facilities, and a limit that an even loading of them all would keep."""
    draw, units = random.Random(seed), []
    for n in range(FACILITIES):
        base = draw.randint(1000, 12_000)
        prices = sorted(base + draw.randint(0, 8000) for _ in range(PAIRS))
        pairs = [(price, draw.randint(4000, 16_000)) for price in prices]
        units.append(Unit(f"G{n:02}", pairs, sum(kw for _, kw in pairs)))
    total_kw = sum(unit.capacity for unit in units)
    demands = [int(total_kw * (0.55 + 0.1 * np.sin(n * np.pi / 24))) for n in range(INTERVALS)]
    constraints = []
    for _ in range(CONSTRAINTS):
        ppms = [0] * FACILITIES
        for f in draw.sample(range(FACILITIES), 8):
            ppms[f] = draw.choice([1, 1, 1, -1]) * draw.randint(100, 1000) * 1000
        loads = (ppm * unit.capacity for ppm, unit in zip(ppms, units, strict=True))
        constraints.append((ppms, int(sum(kw * (0.65 if kw > 0 else 0.45) for kw in loads) / PPM)))
    return Market(units, demands, constraints)


def dollars_an_hour(market, targets):
    cents = 0
    for kws in targets:
        for unit, left_kw in zip(market.units, kws, strict=True):
            for price, kw in unit.pairs:
                cents += price * min(kw, left_kw)
                left_kw -= min(kw, left_kw)
    return cents / 100_000


def by_pypsa(market):
    """Returns a function that builds and solves one programme for all the intervals."""
    import pandas as pd
    import pypsa
    import xarray as xr

    owners, prices, sizes = np.array(
        [(f, *pair) for f, unit in enumerate(market.units) for pair in unit.pairs]
    ).T
    names = [f"pair {n}" for n in range(len(owners))]
    coefficients = np.array([ppms for ppms, _ in market.constraints])[:, owners] / PPM
    limits_mw = xr.DataArray([kw / 1000 for _, kw in market.constraints], dims="limit")
    # Only the terms that are not zero, and in one call, which is the quickest way in.
    terms = np.array([np.flatnonzero(row) for row in coefficients])
    factors = xr.DataArray(np.take_along_axis(coefficients, terms, 1), dims=("limit", "term"))

    def add_limits(network, _):
        output = network.model["Generator-p"]
        named = output.isel({output.dims[1]: xr.DataArray(terms, dims=("limit", "term"))})
        network.model.add_constraints((named * factors).sum("term") <= limits_mw, name="limits")

    def solve():
        network = pypsa.Network()
        network.set_snapshots(range(INTERVALS))
        network.add("Bus", "grid")
        network.add("Generator", names, bus="grid", p_nom=sizes / 1000, marginal_cost=prices / 100)
        network.add("Load", "demand", bus="grid", p_set=pd.Series(market.demands) / 1000)
        network.optimize(
            solver_name="highs",
            extra_functionality=add_limits,
            io_api="direct",
            solver_options={"output_flag": False},
        )
        return network.objective

    return solve


def timed(work):
    began = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - began[0], time.process_time() - began[1]


def main():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    market = invented_market()
    try:
        pypsa = by_pypsa(market)
    except ImportError:
        sys.exit("PyPSA is missing. Install the extra `bench`, in an environment of its own.")

    def ours():
        return engine.whole_results(market.case())

    # These first runs also load the libraries, which is not timed.
    results, their_cost = ours(), pypsa()
    limits, our_cost = results[CONSTRAINT_RESULTS], dollars_an_hour(market, market.targets(results))
    binding = limits["binding"].reshape(INTERVALS, -1).sum(axis=1)
    print(f"{binding.min()} to {binding.max()} of {CONSTRAINTS} constraints bind in an interval")
    print(f"cost: engine {our_cost / 2:,.2f}, PyPSA {their_cost / 2:,.2f} dollars")
    faults = limits["violation_kw"].any() or results[layouts.FORECAST]["shortfall_kw"].any()
    if faults or not binding.all() or abs(our_cost / their_cost - 1) > 1e-6:
        sys.exit("The two did not solve the same problem, so their times mean nothing.")

    # In turns, so that a busy machine slows both alike.
    runs = [(timed(ours), timed(pypsa)) for _ in range(RUNS)]
    for n, clock in enumerate(("wall", "CPU")):
        engine_s, pypsa_s = (statistics.median(run[side][n] for run in runs) for side in (0, 1))
        ratio = engine_s / pypsa_s
        print(f"{clock}: engine {engine_s:.3f} s, PyPSA {pypsa_s:.3f} s, ratio {ratio:.3f}")


if __name__ == "__main__":
    main()
