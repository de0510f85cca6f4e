"""What operators do to a running market."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

from coordinator.identity.authority import Authority, fingerprint
from coordinator.identity.roles import Identity, Role
from coordinator.live import dispatching, loading
from coordinator.live.cycle import Cycle
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.state import enrolment_of
from coordinator.rules import orders, timetable
from coordinator.rules.instructions import Instruction
from coordinator.rules.standing import Facility, FacilityType, Registry
from coordinator.store import cases
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import quoted, suggestion
from wem_proto.errors import InputError
from wem_proto.units import MAX_KW, format_mw

_LONGEST_REASON = 500
_END_OF_TIME_MS = 2**62


def registered(snapshot: Snapshot) -> Registry:
    """Every facility, those yet to take effect too."""
    return cases.registry_at(snapshot, _END_OF_TIME_MS)


def facility_named(registry: Registry, code: str) -> Facility:
    if code not in registry.facilities:
        hint = (
            suggestion(code, registry.facilities)
            or ". `wem status` lists them; `wem load` adds more."
        )
        raise InputError(f"There is no facility {quoted(code)}{hint}")
    return registry.facilities[code]


def checked_reason(reason: str) -> str:
    reason = " ".join(reason.split())
    if not reason or len(reason) > _LONGEST_REASON or not reason.isprintable():
        raise InputError(f"Give a reason, of at most {_LONGEST_REASON} printable characters.")
    return reason


async def load(
    market: Market, cycle: Cycle, author: str, files: Mapping[str, bytes]
) -> loading.Loaded:
    async with market.deciding():
        loaded = await market.read(loading.prepare, files, market.clock.now_ms())
        if loaded.settings or any(map(len, loaded.changes)):
            await market.commit(author, loaded.settings, loaded.changes)
            await cycle.inputs_changed()
    return loaded


async def enrol_site(
    market: Market,
    authority: Authority,
    author: str,
    name: str,
    codes: Sequence[str],
    public_key: bytes,
    replace: bool,
) -> bytes:
    """Returns the site's certificate."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9 ._-]{0,63}", name) or name == COORDINATOR:
        raise InputError(
            f"{quoted(name)} cannot be a name. Use up to 64 letters, digits, spaces, dots, hyphens "
            f"and underscores, other than {COORDINATOR!r}."
        )
    if not codes:
        raise InputError("Name at least one facility for the site.")
    async with market.deciding():
        earlier = market.state.identities.get(name)
        if earlier and Role.SITE not in earlier.roles:
            raise InputError(f"{name} is the name of a user. Choose another for the site.")
        if earlier and not replace:
            raise InputError(
                f"{name} is enrolled already. Add --replace to give it new credentials, "
                "which stops the old ones working."
            )
        registry = await market.read(registered)
        for code in codes:
            _check_meter(registry, facility_named(registry, code))
            if (site := market.state.site_of.get(code, name)) != name:
                raise InputError(f"{code} belongs to the site {site}. Enrol that again without it.")
        certificate = authority.certify_client(name, public_key)
        identity = Identity(
            name, frozenset([Role.SITE]), tuple(sorted(set(codes))), fingerprint(certificate)
        )
        await market.commit(author, [enrolment_of(identity)])
    return certificate


def _check_meter(registry: Registry, facility: Facility) -> None:
    if facility not in (meters := registry.meters_of(facility)):
        units = ", ".join(meter.code for meter in meters)
        raise InputError(f"{facility.code} is metered by its units. Enrol those: {units}.")


async def instruct(
    market: Market,
    author: str,
    code: str,
    target_kw: int,
    ramp_kw_per_min: int | None,
    at_once: bool,
    reason: str,
) -> list[Instruction]:
    """One instruction, or for a portfolio with units, an order to each."""
    reason = checked_reason(reason)
    async with market.deciding():
        registry = await market.read(registered)
        facility = facility_named(registry, code)
        if not 0 <= target_kw <= facility.capacity_kw:
            capacity = format_mw(facility.capacity_kw)
            raise InputError(f"The target must be from 0 to {code}'s capacity of {capacity} MW.")
        now_ms = market.clock.now_ms()
        start_ms = now_ms if at_once else timetable.first_start_with_notice_ms(now_ms)
        from_kw = dispatching.projected_kw(market.state, now_ms, start_ms)
        if ramp_kw_per_min is not None:
            facility = _slowed(facility, ramp_kw_per_min, from_kw.get(code), target_kw)
        release = facility.type is FacilityType.NON_SCHEDULED and target_kw == facility.capacity_kw
        issued = [
            dispatching.instruction_for(
                market, order._replace(release=release), start_ms, reason, manual=True
            )
            for order in orders.scheduled_orders(registry, facility, target_kw, from_kw)
        ]
        await market.commit(author, issued)
    return issued


def _slowed(
    facility: Facility, ramp_kw_per_min: int, from_kw: int | None, target_kw: int
) -> Facility:
    limit = orders.ramp_limit(facility, from_kw, target_kw) or MAX_KW
    if not 0 < ramp_kw_per_min <= limit:
        raise InputError(
            f"{facility.code}'s ramp rate must be above 0 and at most {format_mw(limit)} MW/min."
        )
    return dataclasses.replace(
        facility, ramp_up_kw_per_min=ramp_kw_per_min, ramp_down_kw_per_min=ramp_kw_per_min
    )
