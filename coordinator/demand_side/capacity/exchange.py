"""The exchange that ends Appendix 3, as a choice of which offers change sides.

Values pass 10 ** 12, where HiGHS cannot tell near ones apart. So an exchange is the best only once
HiGHS shows that none is lower by even one unit, and each answer is checked in integers.
"""

from collections.abc import Mapping, Sequence, Set
from itertools import accumulate

from coordinator.demand_side.capacity.offers import Offer, shortfalls_kw
from coordinator.demand_side.capacity.solver import Model
from wem_proto.errors import WemError

Moves = frozenset[int]  # places among the offers that may move
Sum = Mapping[int, int]  # what each move adds
Limit = tuple[Sum, int]  # and the most that they may add

_MOST_SECONDS = 60.0  # for each solve
_TIES_AT_ONCE = 12  # few enough that their weights, powers of two, stay far from the tolerance


def best_exchange(
    ranked: Sequence[Offer], accepted: Set[Offer], required_kw: Sequence[int]
) -> list[Offer]:
    """The offers that go in or out: none, if no exchange lowers the total value.

    Of equal exchanges it is the one that moves the fewest offers, and then the one that accepts
    the first offer of `ranked` on which they differ.
    """
    movable = [offer for offer in ranked if not (offer in accepted and offer.is_firm)]
    if len({offer in accepted for offer in movable}) < 2:
        return []
    search = _Search(movable, accepted, required_kw)
    return [movable[place] for place in sorted(search.best())]


def _floors_kw(accepted: Set[Offer], required_kw: Sequence[int]) -> list[int]:
    """The least that each class and those above it must still hold between them."""
    short_kw = accumulate(shortfalls_kw(required_kw, accepted))
    floors_kw = [kw - short for kw, short in zip(accumulate(required_kw), short_kw, strict=True)]
    return [*floors_kw[:-1], sum(required_kw)]


class _Search:
    def __init__(
        self, movable: Sequence[Offer], accepted: Set[Offer], required_kw: Sequence[int]
    ) -> None:
        self._signs = {n: -1 if offer in accepted else 1 for n, offer in enumerate(movable)}
        self._values = {n: sign * movable[n].value for n, sign in self._signs.items()}
        # One or more go in, and one or more go out.
        self._rules: list[Limit] = [
            ({n: -1 for n, sign in self._signs.items() if sign == side}, -1) for side in (1, -1)
        ]
        for last, floor_kw in enumerate(_floors_kw(accepted, required_kw), 1):
            lost_kw = {
                n: -sign * movable[n].kw
                for n, sign in self._signs.items()
                if movable[n].availability_class <= last
            }
            held_kw = sum(offer.kw for offer in accepted if offer.availability_class <= last)
            self._rules.append((lost_kw, held_kw - floor_kw))

    def best(self) -> Moves:
        best = Moves()
        while better := self._solve(self._values, (self._values, _total(self._values, best) - 1)):
            best = better
        return self._first_of_equals(best) if best else best

    def _first_of_equals(self, best: Moves) -> Moves:
        places = list(self._signs)
        limits: list[Limit] = [(self._values, _total(self._values, best))]
        another = {n: 1 if n in best else -1 for n in places}, len(best) - 1
        blocks = [places[n : n + _TIES_AT_ONCE] for n in range(0, len(places), _TIES_AT_ONCE)]
        merits = [{n: -self._signs[n] << k for k, n in enumerate(reversed(b))} for b in blocks]
        if self._solve(self._values, *limits, another):
            for costs in (dict.fromkeys(places, 1), *merits):
                best = self._solve(costs, *limits, (costs, _total(costs, best) - 1)) or best
                limits.append((costs, _total(costs, best)))
        return best

    def _solve(self, costs: Sum, *limits: Limit) -> Moves | None:
        """None if no exchange is within the limits."""
        model, limits = Model(time_limit=_MOST_SECONDS), (*self._rules, *limits)
        for _ in self._signs:
            model.column()
        for limit in limits:
            model.exact_row(*limit)
        unit = max(1, max(map(abs, costs.values())) / 10**6)
        answer = model.minimise({n: cost / unit for n, cost in costs.items()})
        if not answer.proven:
            raise WemError(
                f"The best exchange was not proven in {_MOST_SECONDS:.0f} seconds, so there is no "
                "result. The usual cause is many offers at one price, with MW to several decimals."
            )
        if answer.values is None:
            return None
        moves = Moves(n for n in self._signs if answer.values[n])
        if any(_total(terms, moves) > most for terms, most in limits):
            raise WemError("HiGHS gave an exchange that breaks the rules, so there is no result.")
        return moves


def _total(terms: Sum, moves: Moves) -> int:
    return sum(terms.get(n, 0) for n in moves)
