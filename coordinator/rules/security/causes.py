"""Why each facility left its place in the merit order.

This reads the targets, not the solver's duals, which are not unique.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordinator.rules.security.problem import Problem
from coordinator.rules.security.reserves import Amounts
from core_ext import Ints


class Move(NamedTuple):
    facility: int
    cause: str
    because_of: str


def moves(
    problem: Problem, target_kw: Ints, binding: NDArray[np.bool_], names: Sequence[str]
) -> Iterator[Move]:
    """`binding` and `names` are for the constraints, followed by the reserve services."""
    merit_kw, limits, parts = problem.merit_kw, problem.limits, problem.parts
    count, moved = len(limits.limit_kw), np.flatnonzero(target_kw != merit_kw)
    back_kw = (merit_kw - target_kw)[moved]
    # Moved facility x constraint or service: how much worse it would be without that one move.
    relief, broken_kw = np.zeros((len(moved), len(names))), np.zeros(len(names), np.int64)
    relief[:, :count] = (limits.coefficient_ppm[:, moved] * back_kw).T
    broken_kw[:count] = limits.excess_kw(merit_kw)
    if problem.reserves and len(moved):
        undone_kw = np.tile(target_kw, (len(moved), 1))
        undone_kw[np.arange(len(moved)), moved] += back_kw
        relief[:, count:] = problem.cover(undone_kw).lack_kw() - problem.cover(target_kw).lack_kw()
        broken_kw[count:] = problem.cover(merit_kw).shortfall_kw()
    relief *= binding | (broken_kw > 0)
    main = int(_weightiest(broken_kw, count))
    on_contract = []
    if parts.contracted.any():
        more_kw = parts.taken_kw(target_kw) - parts.taken_kw(merit_kw)
        on_contract = parts.facility[more_kw * parts.contracted > 0].tolist()
    weightiest = _weightiest(relief, count).tolist()
    for f, most, weights in zip(moved.tolist(), weightiest, relief.tolist(), strict=True):
        if weights[most] <= 0:
            least_kw = problem.min_generation_kw[f]
            at_edge = least_kw > 0 and target_kw[f] in (0, least_kw)
            yield Move(f, "min_generation" if at_edge else "balance", names[main])
        elif most >= count:
            yield Move(f, "reserve", names[most])
        else:
            yield Move(f, "network_contract" if f in on_contract else "constraint", names[most])


def _weightiest(weights: Amounts, constraints: int) -> Ints:
    """The place of the greatest, but a constraint of any weight comes before every reserve."""
    outranked = (weights[..., :constraints] > 0).any(axis=-1, keepdims=True)
    outranked = outranked & (np.arange(weights.shape[-1]) >= constraints)
    places: Ints = np.where(outranked, 0, weights).argmax(axis=-1)
    return places
