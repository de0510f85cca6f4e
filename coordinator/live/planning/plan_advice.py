"""The advisories that a pre-dispatch plan raises (Dispatch Procedure, steps 5.1.4 and 5.8)."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from coordinator.case import layouts
from coordinator.case.lfas import layouts as lfas_layouts
from coordinator.case.lfas.selection import required_kw
from coordinator.case.security.layouts import CONSTRAINT_RESULTS, RESERVE_SERVICES, RESERVES
from coordinator.rules import lfas
from coordinator.rules.advisories import Advice, AdvisoryType, imbalance
from coordinator.store.predispatch import PreDispatch
from wem_proto.market_time import INTERVAL_MS
from wem_proto.units import format_mw

OCCURRENCE = "forecast/"
_RESERVES = {
    "spinning": (AdvisoryType.ANCILLARY_SERVICE_SHORTFALL, "Spinning reserve"),
    "load_rejection": (AdvisoryType.ANCILLARY_SERVICE_SHORTFALL, "Load rejection reserve"),
    "ready_15_minutes": (AdvisoryType.READY_RESERVE_SHORTFALL, "Ready reserve within 15 minutes"),
    "ready_4_hours": (AdvisoryType.READY_RESERVE_SHORTFALL, "Ready reserve within 4 hours"),
}


def advice(plan: PreDispatch) -> list[Advice]:
    """Each covers one interval (step 5.9.4)."""
    if not len(plan.case[layouts.OFFERS]):
        return []
    sources = (_imbalances, _constraints, _reserves, _lfas, _commitment_risks)
    return sorted((each for source in sources for each in source(plan)), key=lambda a: a.from_ms)


def _advice(what: str, kind: AdvisoryType, t: int, text: str, detail: str = "") -> Advice:
    return Advice(f"{OCCURRENCE}{kind}/{t}/{what}", kind, t, t + INTERVAL_MS, text, detail)


def _imbalances(plan: PreDispatch) -> Iterator[Advice]:
    offered_kw: Counter[int] = Counter()
    for t, kw in plan.results[layouts.DISPATCH].rows("interval_ms", "forecast_kw"):
        offered_kw[t] += kw
    constraints = plan.results[CONSTRAINT_RESULTS]
    tight = (constraints["binding"] == 1) | (constraints["violation_kw"] > 0)
    secured_ms = {*constraints.take(tight).cells("interval_ms")}
    secured_ms.update(plan.case[layouts.HELD].cells("interval_ms"))
    for t, rdq_kw, shortfall_kw, cents in plan.results[layouts.FORECAST].rows(
        "interval_ms", "rdq_kw", "shortfall_kw", "price_cents"
    ):
        at_floor = cents == plan.case.registry_at(t).limits.min_price_cents
        if found := imbalance(rdq_kw - offered_kw[t], shortfall_kw, at_floor, t in secured_ms):
            yield _advice("energy", found[0], t, found[1])


def _constraints(plan: PreDispatch) -> Iterator[Advice]:
    """A constraint's name may give a facility away, so it is for operators alone."""
    binding: dict[int, list[str]] = defaultdict(list)
    violated: dict[int, dict[str, int]] = defaultdict(dict)
    for t, name, violation_kw, binds in plan.results[CONSTRAINT_RESULTS].rows(
        "interval_ms", "label", "violation_kw", "binding"
    ):
        if violation_kw:
            violated[t][name] = violation_kw
        elif binds:
            binding[t].append(name)
    for t, names in binding.items():
        text = "A security constraint binds, so facilities may be dispatched out of merit."
        detail = f"Binding: {', '.join(names)}."
        yield _advice(f"binding/{names}", AdvisoryType.OUT_OF_MERIT, t, text, detail)
    for t, by_kw in violated.items():
        text = "No dispatch can keep every security constraint."
        each = ", ".join(f"{name} by {format_mw(kw)} MW" for name, kw in by_kw.items())
        yield _advice(f"violated/{[*by_kw]}", AdvisoryType.OTHER, t, text, f"Violated: {each}.")


def _reserves(plan: PreDispatch) -> Iterator[Advice]:
    for t, place, kw in plan.results[RESERVES].rows("interval_ms", "service", "shortfall_kw"):
        if kw > 0:
            kind, name = _RESERVES[RESERVE_SERVICES[place]]
            yield _advice(RESERVE_SERVICES[place], kind, t, f"{name} is {format_mw(kw)} MW short.")


def _lfas(plan: PreDispatch) -> Iterator[Advice]:
    given: dict[int, list[lfas.Provision]] = defaultdict(list)
    rows = plan.results[lfas_layouts.PAYMENTS].rows("interval_ms", "paid_up_kw", "paid_down_kw")
    for t, up_kw, down_kw in rows:
        given[t].append(lfas.Provision(up_kw, down_kw))
    for t, provisions in given.items():
        unmet_kw = lfas.unmet_kw(provisions, required_kw(plan.case, t))
        for name, kw in zip(lfas.WAY_NAMES, unmet_kw, strict=True):
            if kw:
                text = f"{name.capitalize()} LFAS is {format_mw(kw)} MW short."
                yield _advice(name, AdvisoryType.ANCILLARY_SERVICE_SHORTFALL, t, text)


def _commitment_risks(plan: PreDispatch) -> Iterator[Advice]:
    """The merit order ignores minimum generation, so its owner must offer to avoid this."""
    targets = plan.results[layouts.DISPATCH]
    highest_kw = plan.case[layouts.FACILITIES]["min_generation_kw"].max(initial=0)
    low = targets.take((targets["target_kw"] > 0) & (targets["target_kw"] < highest_kw))
    for t, code, kw in low.rows("interval_ms", "facility", "target_kw"):
        least_kw = plan.case.registry_at(t).facilities[code].min_generation_kw
        if kw < least_kw:
            text = "A facility is planned to run below its minimum generation."
            detail = f"{code} is planned at {format_mw(kw)} MW, and needs {format_mw(least_kw)}."
            yield _advice(code, AdvisoryType.COMMITMENT_RISK, t, text, detail)
