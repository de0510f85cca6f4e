"""The rules of secure dispatch, by trying every dispatch on a grid. It shares no code with them."""

from itertools import product

PPM = 10**6


def rounded(millionths):
    return (abs(millionths) + PPM // 2) // PPM * (1 if millionths > 0 else -1)


class Interval:
    def __init__(self, market, number, sois):
        self.market, self.units, self.rdq = market, market.units, market.demands[number]
        self.notice = 15 + 30 * number
        self.lo, self.parts = [], []  # a part is (price, facility, bottom, top)
        for f, (unit, soi) in enumerate(zip(self.units, sois, strict=True)):
            lo, hi = 0, 10**9 if unit.available is None else unit.available
            if unit.ramp and soi is not None:
                lo, hi = min(hi, max(0, soi - 30 * unit.ramp)), min(hi, soi + 30 * unit.ramp)
            if unit.held is not None:
                lo = hi = unit.held
            self.lo.append(lo)
            laid = 0
            for price, kw in unit.pairs:
                if min(laid + kw, hi) > max(laid, lo):
                    self.parts.append((price, f, max(laid, lo), min(laid + kw, hi)))
                laid += kw
        self.parts.sort()
        self.merit = list(self.lo)
        for _, f, bottom, top in self.parts:
            self.merit[f] += max(0, min(top - bottom, self.rdq - sum(self.merit)))
        excesses = zip(market.constraints, self.excesses(self.merit), strict=True)
        broken = [ppms for (ppms, _), excess in excesses if excess > 0]
        self.contracts = [
            unit.contract * any(ppms[f] < 0 for ppms in broken) for f, unit in enumerate(self.units)
        ]

    def excesses(self, targets):
        return [
            rounded(sum(ppm * kw for ppm, kw in zip(ppms, targets, strict=True))) - limit
            for ppms, limit in self.market.constraints
        ]

    def reserve_shortfalls(self, targets):
        """For the services that are declared, in their order."""
        units, spinning, rejection, soon, later = self.units, [], 0, 0, 0
        for unit, kw in zip(units, targets, strict=True):
            if unit.held is not None:
                spinning.append(0)
                continue
            most = unit.capacity if unit.available is None else min(unit.capacity, unit.available)
            room = max(0, most - kw)
            spun = min(room, unit.spinning) if kw else 0
            spinning.append(0 if unit.unreliable else spun)
            rejection += min(unit.rejection, max(0, kw - unit.least))
            ready, ramp = min(unit.ready, room - spun), unit.ramp or 10**9
            if unit.minutes <= 15:
                soon += min(ready, unit.ramp * (15 - unit.minutes)) if unit.ramp else ready
            later += min(ready, ramp * (240 - unit.minutes))
        lacks = []
        if any(unit.spinning for unit in units):
            extra = sum(kw for unit, kw in zip(units, targets, strict=True) if unit.unreliable)
            lacks.append(rounded(700_000 * max(targets)) + extra - sum(spinning))
        if any(unit.rejection for unit in units):
            lacks.append(self.market.rejection - rejection)
        if any(unit.ready for unit in units):
            second, first = sorted(self.merit)[-2:]
            lacks += [rounded(300_000 * first) - soon, rounded(700_000 * second) - later]
        return [max(0, lack) for lack in lacks]

    def faults(self, targets):
        return (
            sum(max(0, excess) for excess in self.excesses(targets)),
            abs(self.rdq - sum(targets)),
            0 if self.market.emergency else sum(self.reserve_shortfalls(targets)),
        )

    def rank(self, targets):
        taken = [max(0, min(targets[f], top) - bottom) for _, f, bottom, top in self.parts]
        return (
            *self.faults(targets),
            -sum(map(min, targets, self.contracts)),
            sum(part[0] * kw for part, kw in zip(self.parts, taken, strict=True)),
            [-kw for kw in taken],
        )

    def top(self, f):
        return max([self.lo[f], *(part[3] for part in self.parts if part[1] == f)])

    def allows(self, f, kw):
        unit = self.units[f]
        if kw == self.merit[f]:
            return True
        in_time = unit.minutes <= max(5, self.notice)
        return in_time and self.lo[f] <= kw <= self.top(f) and not 0 < kw < unit.least

    def among(self, choices):
        return product(*([kw for kw in kws if self.allows(f, kw)] for f, kws in enumerate(choices)))

    def best(self, step):
        violation, _, reserve_shortfall = self.faults(self.merit)
        if not violation and not reserve_shortfall:
            return self.merit
        grid = [range(0, self.top(f) + 1, step) for f in range(len(self.units))]
        return list(min(self.among(grid), key=self.rank))


def intervals(market, targets):
    """Each interval, starting from the targets that were given in the one before."""
    sois = [[unit.soi for unit in market.units], *targets]
    return [(Interval(market, n, sois[n]), kws) for n, kws in enumerate(targets)]
