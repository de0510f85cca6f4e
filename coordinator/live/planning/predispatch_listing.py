"""The pre-dispatch plan, as operators see it. It has no prices."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from coordinator.case import layouts
from coordinator.case.security import layouts as security
from coordinator.case.security.moves import moves_in
from coordinator.live.lookup import facility_named, registered
from coordinator.live.planning.constraining import RESERVE_FIELDS, RESULT_FIELDS, reserve_rows
from coordinator.live.reports import section
from coordinator.store import demand_side, predispatch
from coordinator.store.predispatch import PreDispatch
from coordinator.store.snapshot import Snapshot
from wem_proto.report_pb2 import Report


def plan(snapshot: Snapshot, code: str, from_ms: int, until_ms: int, now_ms: int) -> Report:
    made = predispatch.plan(snapshot, now_ms)
    results = made.results
    moved = (m for m in moves_in(results[security.OUT_OF_MERIT]) if code in ("", m.facility))
    constraints = results[security.CONSTRAINT_RESULTS].rows()
    parts = {
        "intervals": ("interval_ms rdq_kw shortfall_kw out_of_merit_kw binding", _intervals(made)),
        "constraints": (RESULT_FIELDS, constraints),
        "reserves": (RESERVE_FIELDS, reserve_rows(results[security.RESERVES])),
        "out_of_merit": ("interval_ms facility merit_order_kw target_kw reason", moved),
    }
    if code:
        registry = registered(snapshot)
        whole = registry.balancing_of(facility_named(registry, code)).code
        rows = (row for row in results[layouts.DISPATCH].rows() if row[1] == whole)
        parts["targets"] = ("interval_ms facility forecast_kw target_kw", rows)
    report = Report(
        sections=[
            section(name, fields, (row for row in rows if from_ms <= row[0] < until_ms))
            for name, (fields, rows) in parts.items()
        ]
    )
    if demand_side.in_use(snapshot):
        report.notes.append(
            "It is net of the calls issued. `wem demand-side calls` has those still to come."
        )
    if not report.sections[0].rows:
        report.notes.append("The plan covers the horizon's intervals that have a demand forecast.")
    return report


def _intervals(made: PreDispatch) -> Iterator[tuple[Any, ...]]:
    raised_kw: Counter[int] = Counter()
    for t, _, merit_kw, target_kw, *_ in made.results[security.OUT_OF_MERIT].rows():
        raised_kw[t] += max(0, target_kw - merit_kw)
    binding = defaultdict(list)
    for t, name, *_, violation_kw, binds in made.results[security.CONSTRAINT_RESULTS].rows():
        if binds or violation_kw:
            binding[t].append(f"{name} (violated)" if violation_kw else name)
    for t, place, binds in made.results[security.RESERVES].rows(
        "interval_ms", "service", "binding"
    ):
        if binds:
            binding[t].append(security.RESERVE_SERVICES[place])
    for t, *figures in made.results[layouts.FORECAST].rows("interval_ms", "rdq_kw", "shortfall_kw"):
        yield t, *figures, raised_kw[t], ", ".join(binding[t])
