"""Ramp rates for a portfolio's units, such that together they follow the portfolio's path."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil
from typing import NamedTuple

from coordinator.rules.orders import ramp_limit
from coordinator.rules.standing import Facility
from wem_proto.market_time import MINUTE_MS


class Move(NamedTuple):
    kw: int | None  # negative if it falls, and None if its start is not known
    limit_kw_per_min: int | None


class _Known(NamedTuple):
    kw: int  # positive if it goes the portfolio's way
    limit: int | None

    def rate(self, wanted: Fraction) -> int:
        return min(ceil(wanted), self.limit or ceil(wanted))


def rates(portfolio: Facility, moves: Sequence[Move], left_ms: int) -> list[int | None]:
    """One with no known move to make keeps its own limit, or else the portfolio's."""
    net_kw = sum(move.kw or 0 for move in moves)
    sign = -1 if net_kw < 0 else 1
    moving = [_Known(sign * kw, limit) for kw, limit in moves if kw]
    found = iter(_rates(moving, ramp_limit(portfolio, 0, net_kw), Fraction(left_ms, MINUTE_MS)))
    either_way = ramp_limit(portfolio, None, 0)
    return [
        next(found) if kw else min(filter(None, (limit, either_way)), default=None)
        for kw, limit in moves
    ]


def _rates(moves: Sequence[_Known], rate: int | None, left: Fraction) -> Sequence[int | None]:
    """Times are in minutes. `rate` is the portfolio's."""
    net_kw = sum(move.kw for move in moves)
    slowest = max((Fraction(abs(kw), limit) for kw, limit in moves if limit), default=Fraction(0))
    if rate is None and (not slowest or all(move.kw > 0 for move in moves)):
        return [move.limit for move in moves]
    path_takes = Fraction(net_kw, rate) if rate else Fraction(0)
    takes = min(max(path_takes, slowest), left) or left
    # If all arrive together their sum is a straight line, even while some rise and others fall.
    together = [move.rate(abs(move.kw) / takes) for move in moves]
    if rate is None or not net_kw or slowest <= path_takes:
        return together
    # A slow unit would hold that line back, so the quicker ones may do better by leading.
    tries = [together, *(_leading(moves, rate, each, left) for each in (path_takes, takes, left))]
    return min(tries, key=lambda each: _widest_gap_kw(moves, each, rate))


def _leading(moves: Sequence[_Known], rate: int, against: Fraction, left: Fraction) -> list[int]:
    """Those going the other way take `against` minutes, and the rest share what makes up for it."""
    found = {n: m.rate(-m.kw / min(against, left)) for n, m in enumerate(moves) if m.kw < 0}
    to_share, weight_kw = rate + sum(found.values()), sum(m.kw for m in moves if m.kw > 0)
    leaders = ((n, m) for n, m in enumerate(moves) if m.kw > 0)
    for place, move in sorted(leaders, key=lambda e: -Fraction(e[1].kw, e[1].limit or 2**62)):
        found[place] = move.rate(max(Fraction(to_share * move.kw, weight_kw), move.kw / left))
        to_share, weight_kw = to_share - found[place], weight_kw - move.kw
    return [found[place] for place in range(len(moves))]


def _widest_gap_kw(moves: Sequence[_Known], unit_rates: Sequence[int], rate: int) -> int:
    """Between the units' sum and the portfolio's path. It is widest as one of them arrives."""
    lines = [(move.kw, each) for move, each in zip(moves, unit_rates, strict=True)]
    lines.append((-sum(move.kw for move in moves), rate))
    arrivals_ms = {abs(kw) * MINUTE_MS // each for kw, each in lines}
    return max(
        abs(sum(min(abs(kw), each * t // MINUTE_MS) * (1 if kw > 0 else -1) for kw, each in lines))
        for t in arrivals_ms
    )
