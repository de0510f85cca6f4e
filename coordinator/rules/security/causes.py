"""Why each facility left its place in the merit order.

This reads the targets, not the solver's duals, which are not unique.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordinator.rules.security.problem import Problem
from core_ext import Ints


class Move(NamedTuple):
    facility: int
    cause: str
    because_of: str


def moves(
    problem: Problem, target_kw: Ints, binding: NDArray[np.bool_], names: Sequence[str]
) -> Iterator[Move]:
    """`binding` and `names` are for the constraints, followed by the reserve services."""
    merit_kw, count, parts = problem.merit_kw, len(problem.limit_kw), problem.parts
    broken_kw = np.append(problem.excess_kw(merit_kw), problem.cover(merit_kw).shortfall_kw())
    # A constraint outranks any reserve.
    main = int((broken_kw[:count] if (broken_kw[:count] > 0).any() else broken_kw).argmax())
    moved = np.flatnonzero(target_kw != merit_kw)
    relief = _relief(problem, target_kw, moved) * (binding | (broken_kw > 0))
    more_kw = parts.taken_kw(target_kw) - parts.taken_kw(merit_kw)
    called = set(parts.facility[more_kw * parts.contracted > 0].tolist())
    for f, reliefs in zip(moved.tolist(), relief.tolist(), strict=True):
        most = max(reliefs[:count], default=0)
        if most > 0:
            yield Move(
                f, "network_contract" if f in called else "constraint", names[reliefs.index(most)]
            )
        elif (most := max(reliefs[count:])) > 0:
            yield Move(f, "reserve", names[reliefs.index(most, count)])
        else:
            least_kw = problem.min_generation_kw[f]
            at_edge = least_kw > 0 and target_kw[f] in (0, least_kw)
            yield Move(f, "min_generation" if at_edge else "balance", names[main])


def _relief(problem: Problem, target_kw: Ints, moved: Ints) -> NDArray[np.float64]:
    """Moved facility x constraint or service: how much worse it would be without that one move."""
    back_kw = (problem.merit_kw - target_kw)[moved]
    undone_kw = np.tile(target_kw, (len(moved), 1))
    undone_kw[np.arange(len(moved)), moved] += back_kw
    if not len(moved):
        return np.zeros((0, len(problem.limit_kw) + 4))
    reserves = problem.cover(undone_kw).lack_kw() - problem.cover(target_kw).lack_kw()
    return np.hstack([(problem.coefficient_ppm[:, moved] * back_kw).T, reserves])
