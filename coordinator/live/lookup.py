"""Checking what a request names."""

from coordinator.case.layouts import FACILITIES, PRICE_LIMITS
from coordinator.demand_side.layouts import PROGRAMMES
from coordinator.demand_side.programmes import Programme
from coordinator.demand_side.register import Register
from coordinator.identity.roles import Identity
from coordinator.rules.standing import UNITY_PPM, Facility, FacilityType, Registry
from coordinator.store import cases, demand_side
from coordinator.store.facts import MarketSettings
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import quoted, suggestion
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS

END_OF_TIME_MS = 2**62
_LONGEST_TEXT = 500
_STANDING = (FACILITIES, PRICE_LIMITS, MarketSettings)
_FACILITY_BYTES = 500


def registered(snapshot: Snapshot) -> Registry:
    """Every facility, those yet to take effect too."""
    return snapshot.derived(_registered, _STANDING, _size)


def addressable(snapshot: Snapshot) -> Registry:
    """With the programmes, which have sites and instructions as a non-scheduled facility has."""
    return snapshot.derived(_addressable, (*_STANDING, PROGRAMMES), _size)


def _size(registry: Registry) -> int:
    return _FACILITY_BYTES * len(registry.facilities)


def _registered(snapshot: Snapshot) -> Registry:
    return cases.registry_at(snapshot, END_OF_TIME_MS)


def _addressable(snapshot: Snapshot) -> Registry:
    registry = registered(snapshot)
    programmes = (
        Facility(
            code,
            each.participant,
            FacilityType.NON_SCHEDULED,
            each.most_kw,
            UNITY_PPM,
            None,
            None,
            False,
            0,
            0,
        )
        for code, each in demand_side.register(snapshot, END_OF_TIME_MS).at(END_OF_TIME_MS).items()
    )
    return Registry([*registry.facilities.values(), *programmes], registry.limits)


def programme_named(register: Register, code: str, user: Identity | None = None) -> Programme:
    known = {
        c: p for c, p in register.at(END_OF_TIME_MS).items() if not user or user.sees(p.participant)
    }
    if code not in known:
        hint = suggestion(code, known) or ". See `wem demand-side programmes`."
        raise InputError(f"There is no programme {quoted(code)}{hint}")
    return known[code]


def facility_named(registry: Registry, code: str, user: Identity | None = None) -> Facility:
    """To a participant, another's facility is one that does not exist."""
    facility = registry.facilities.get(code)
    if facility and (not user or user.sees(facility.participant)):
        return facility
    known = [c for c, f in registry.facilities.items() if not user or user.sees(f.participant)]
    if user and user.participant:
        raise InputError(
            f"{user.participant} has no facility {quoted(code)}{suggestion(code, known)}"
        )
    hint = suggestion(code, known) or ". `wem status` lists them; `wem load` adds more."
    raise InputError(f"There is no facility {quoted(code)}{hint}")


def meter_named(registry: Registry, code: str, user: Identity | None = None) -> Facility:
    facility = facility_named(registry, code, user)
    if facility not in (meters := registry.meters_of(facility)):
        units = ", ".join(meter.code for meter in meters)
        raise InputError(f"{facility.code} is metered by its units. Name those: {units}.")
    return facility


def checked_text(text: str, what: str = "a reason") -> str:
    text = " ".join(text.split())
    if not text or len(text) > _LONGEST_TEXT or not text.isprintable():
        raise InputError(f"Give {what}, of at most {_LONGEST_TEXT} printable characters.")
    return text


def checked_interval(time_ms: int) -> int:
    if time_ms % INTERVAL_MS or not 0 < time_ms < END_OF_TIME_MS:
        raise InputError("An interval is named by its start, on the hour or the half hour.")
    return time_ms
