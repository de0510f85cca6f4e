"""Sharing out programmes' limited hours among a day's shortfalls (Dispatch Procedure, 6.3.7(b))."""

from collections import Counter, defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

from wem_proto.errors import WemError

# A count and not a time, so that every machine stops at the same answer.
_MOST_NODES = 200
_MOST_SEARCHED = 60
_SLACK_MW = 1e-4


class Chance(NamedTuple):
    """A programme could help in an interval."""

    interval_ms: int
    facility: str
    room_kw: int
    rank: int  # in the interval's order, from 1
    costs_hours: bool  # not if it is called then already


def usable(
    chances: Sequence[Chance], need_kw: Mapping[int, int], intervals_left: Mapping[str, int]
) -> set[tuple[int, str]]:
    """Those that may be taken. `chances` are in order of time and then of rank."""
    left_kw, used, taken = dict(need_kw), Counter[str](), set()
    for each in chances:
        if left_kw[each.interval_ms] > 0:
            left_kw[each.interval_ms] -= each.room_kw
            used[each.facility] += each.costs_hours
            taken.add(each[:2])
    if all(count <= intervals_left[code] for code, count in used.items()):
        return taken
    sure: set[tuple[int, str]] = set()
    if len(chances) > _MOST_SEARCHED:
        # Were hours divisible, most calls would still be whole. Only the rest are searched.
        shares = _optimised(chances, need_kw, intervals_left, sure, whole=False)
        sure = {key for key, share in shares.items() if share > 1 - _SLACK_MW}
        chances = [each for each in chances if each[:2] in shares]
    return set(_optimised(chances, need_kw, intervals_left, sure, whole=True))


def _optimised(
    chances: Sequence[Chance],
    need_kw: Mapping[int, int],
    intervals_left: Mapping[str, int],
    sure: Container[tuple[int, str]],
    whole: bool,
) -> dict[tuple[int, str], float]:
    """The share of an interval's hours that each takes, if any.

    In turn: the least energy unserved, the lowest peak of it, the greatest shortfalls served
    first, and the merit order.
    """
    import highspy

    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in (
        ("output_flag", False),
        ("mip_max_nodes", _MOST_NODES),
        ("mip_rel_gap", 0.0),
    ):
        highs.setOptionValue(option, value)
    kind = highspy.HighsVarType.kInteger if whole else highspy.HighsVarType.kContinuous
    given = [highs.addVariable(0, each.room_kw / 1000) for each in chances]
    called = [highs.addVariable(int(each[:2] in sure), 1, type=kind) for each in chances]
    by_interval: dict[int, list[Any]] = defaultdict(list)
    by_programme: dict[str, list[Any]] = defaultdict(list)
    for each, mw, on in zip(chances, given, called, strict=True):
        highs.addConstr(mw <= min(each.room_kw, need_kw[each.interval_ms]) / 1000 * on)
        by_interval[each.interval_ms].append(mw)
        by_programme[each.facility] += [on] * each.costs_hours
    worst = highs.addVariable()
    for t, parts in by_interval.items():
        highs.addConstr(highs.qsum(parts) <= need_kw[t] / 1000)
        highs.addConstr(highs.qsum(parts) + worst >= need_kw[t] / 1000)
    for code, ons in by_programme.items():
        if len(ons) > intervals_left[code]:
            highs.addConstr(highs.qsum(ons) <= intervals_left[code])
    # Of equal shortfalls the earlier is served, since the later may yet not come.
    urgency = {t: n for n, t in enumerate(sorted(by_interval, key=lambda t: (need_kw[t], -t)), 1)}
    pairs = list(zip(chances, given, strict=True))
    aims = (
        -highs.qsum(given),
        1 * worst,
        -highs.qsum(urgency[each.interval_ms] * mw for each, mw in pairs),
        highs.qsum(each.rank * mw for each, mw in pairs),
    )
    best = None
    for aim in aims:
        highs.setObjective(aim, highspy.ObjSense.kMinimize)
        if best is not None:
            highs.setSolution(best)
        highs.run()
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            break
        best, reached = highs.getSolution(), highs.getInfo().objective_function_value
        highs.addConstr(aim <= reached + _SLACK_MW)
    if best is None:
        raise WemError("HiGHS found no way to share out the programmes' hours.")
    values = best.col_value
    return {
        each[:2]: values[on.index]
        for each, mw, on in zip(chances, given, called, strict=True)
        if values[on.index] > 0.5 * whole and values[mw.index] > _SLACK_MW
    }
