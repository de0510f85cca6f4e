"""Enrolling, renewing and revoking those who may connect."""

import logging
import re
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, closing

from coordinator.home import FIRST_OPERATOR, Home
from coordinator.identity.authority import Authority, expiry_ms, fingerprint, real_now_ms
from coordinator.identity.roles import OPERATORS, USERS, Identity, Role
from coordinator.live.access.roster import Roster
from coordinator.live.lookup import addressable, checked_text, meter_named
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.state import enrolment_of
from coordinator.store.database import Ahead, Batch, Store
from coordinator.store.identity_facts import Enrolment, Renewal, RenewalUsed, Revocation
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import quoted, suggestion
from wem_proto.credentials import Credentials
from wem_proto.errors import InputError, WemError
from wem_proto.identities_pb2 import EnrolSiteRequest, EnrolUserRequest

log = logging.getLogger(__name__)

_NAME = re.compile(r"(?=.{1,64}$)[A-Za-z0-9][A-Za-z0-9._-]*( [A-Za-z0-9._-]+)*")


class NotAdmittedError(WemError):
    """The caller's certificate does not work."""

    def __init__(self, why: str) -> None:
        super().__init__(f"{why} A market operator can issue credentials that work.")


class ForbiddenError(WemError):
    """The caller's roles do not allow it."""


async def enrol_site(
    market: Market, authority: Authority, author: Identity, request: EnrolSiteRequest
) -> bytes:
    """Returns the site's certificate."""
    name, codes = request.name, request.facilities
    if not codes:
        raise InputError("Name at least one facility for the site.")
    site = Identity(name, frozenset([Role.SITE]), tuple(sorted(set(codes))), "")
    async with _deciding_for(market, author) as roster:
        _check_name(roster, site, request.replace)
        registry = await market.read(addressable)
        for code in site.facilities:
            meter_named(registry, code)
            if (holder := roster.site_of.get(code, name)) != name:
                raise InputError(
                    f"{code} belongs to the site {holder}. Revoke that, or enrol it again without "
                    f"{code}."
                )
        return await _enrol(market, authority, author, site, request.public_key)


async def enrol_user(
    market: Market, authority: Authority, author: Identity, request: EnrolUserRequest
) -> bytes:
    """Returns the user's certificate."""
    name, roles, participant = request.name, request.roles, request.participant
    user = Identity(name, _checked_roles(roles, participant), (), "", participant or None)
    async with _deciding_for(market, author) as roster:
        _check_name(roster, user, request.replace)
        if participant and participant not in (known := await market.read(_participants)):
            hint = suggestion(participant, known) or ". Load its facilities or positions first."
            raise InputError(f"There is no participant {quoted(participant)}{hint}")
        if not user.has(Role.MARKET_OPERATOR):
            _check_not_last_operator(roster, name)
        return await _enrol(market, authority, author, user, request.public_key)


async def renew(
    market: Market, authority: Authority, author: Identity, name: str, public_key: bytes
) -> tuple[Identity, bytes]:
    if name != author.name and not author.has(Role.MARKET_OPERATOR):
        raise ForbiddenError(f"{author.name} may not renew others: it takes a market operator.")
    async with _deciding_for(market, author) as roster:
        holder = _enrolled(roster, name)
        pem = authority.certify_client(name, public_key)
        await market.commit(author.name, [Renewal(name, fingerprint(pem), expiry_ms(pem))])
    log.info("%s renewed %s", author.name, name)
    return holder, pem


async def take_up_renewal(market: Market, identity: Identity) -> None:
    """If this is the first use of a renewed certificate, the old one stops working."""
    roster = market.state.roster
    if roster.is_renewal(identity):
        async with market.deciding():
            if roster.is_renewal(identity):
                used = RenewalUsed(identity.name, identity.fingerprint)
                await market.commit(identity.name, [used])


async def revoke(market: Market, author: Identity, name: str, reason: str) -> Identity:
    reason = checked_text(reason)
    async with _deciding_for(market, author) as roster:
        holder = _enrolled(roster, name)
        _check_not_last_operator(roster, name)
        await market.commit(author.name, [Revocation(name, reason)])
    log.info("%s revoked %s", author.name, name)
    return holder


def operator_enrolment(credentials: Credentials) -> Enrolment:
    """For the user of a coordinator's own home, who has both of the operators' roles."""
    operator = Identity(credentials.name, frozenset(OPERATORS), (), "")
    return enrolment_of(_holding(operator, credentials.certificate_pem))


def recover_operator(home: Home, account: int, ahead: Ahead | None = None) -> None:
    """Enrol the first operator afresh. It takes the store's lock, so the coordinator must be off.

    Whoever can do this could read the authority's key anyway.
    """
    authority = Authority(Credentials.read(home.authority_folder))
    with closing(Store.open(home.store_path)) as store, home.changing_user():
        store.ahead, credentials = ahead, authority.new_client(FIRST_OPERATOR)
        home.add_new_user(credentials)
        # No enrolled name has a colon, so nobody can pass for this author.
        store.commit([Batch(f"uid:{account}", real_now_ms(), [operator_enrolment(credentials)])])
        home.keep_new_user()


@asynccontextmanager
async def _deciding_for(market: Market, author: Identity) -> AsyncIterator[Roster]:
    """One who is revoked while waiting for the lock must not enrol a way back in."""
    async with market.deciding():
        if author.fingerprint not in market.state.roster.admissions:
            raise NotAdmittedError("These credentials have just been revoked or replaced.")
        yield market.state.roster


async def _enrol(
    market: Market, authority: Authority, author: Identity, identity: Identity, public_key: bytes
) -> bytes:
    pem = authority.certify_client(identity.name, public_key)
    await market.commit(author.name, [enrolment_of(_holding(identity, pem))])
    log.info("%s enrolled %s as %s", author.name, identity.name, " ".join(sorted(identity.roles)))
    return pem


def _holding(identity: Identity, pem: bytes) -> Identity:
    return identity._replace(fingerprint=fingerprint(pem), expires_ms=expiry_ms(pem))


def _enrolled(roster: Roster, name: str) -> Identity:
    if name in roster.revoked:
        raise InputError(f"{name} has been revoked. `wem enrol` can enrol it again.")
    if name not in roster.identities:
        hint = suggestion(name, roster.identities) or ". `wem identities list` shows who is."
        raise InputError(f"Nobody is enrolled as {quoted(name)}{hint}")
    return roster.identities[name]


def _check_name(roster: Roster, new: Identity, replace: bool) -> None:
    """A name is the author of changes, so it must never be taken for another's."""
    if not _NAME.fullmatch(new.name) or new.name.lower() == COORDINATOR:
        raise InputError(
            f"{quoted(new.name)} cannot be a name. Use up to 64 letters, digits, dots, hyphens, "
            f"underscores and single spaces, other than {COORDINATOR!r}."
        )
    for name, earlier in (roster.revoked | roster.identities).items():
        if name.lower() != new.name.lower():
            continue
        if earlier.has(Role.SITE) != new.has(Role.SITE):
            kind = "site" if earlier.has(Role.SITE) else "user"
            raise InputError(f"{name} is the name of a {kind}. Choose another.")
        if name != new.name:
            raise InputError(f"{new.name} differs from {name} only in case. Choose another name.")
    if new.name in roster.identities and not replace:
        raise InputError(
            f"{new.name} is enrolled already. Use `wem identities renew` for new credentials, or "
            "add --replace, which stops the old ones working at once."
        )


def _checked_roles(names: Sequence[str], participant: str) -> frozenset[Role]:
    choices = f"The roles are {', '.join(USERS)}."
    if not names:
        raise InputError(f"Give at least one role. {choices}")
    for name in names:
        if name not in USERS:
            raise InputError(f"{quoted(name)} is not a user's role. {choices}")
    roles = frozenset(map(Role, names))
    if Role.PARTICIPANT in roles and len(roles) > 1:
        raise InputError("A participant can have no other role, which would show it others' data.")
    if (Role.PARTICIPANT in roles) != bool(participant):
        raise InputError("The role participant and --participant NAME go together.")
    return roles


def _participants(snapshot: Snapshot) -> set[str]:
    """One that only buys has positions and no facility."""
    buyers = snapshot.rows("SELECT DISTINCT participant FROM {positions}")
    owners = {facility.participant for facility in addressable(snapshot).facilities.values()}
    return owners.union(name for (name,) in buyers)


def _check_not_last_operator(roster: Roster, name: str) -> None:
    now_ms = real_now_ms()
    operators = {
        each.name
        for each in roster.identities.values()
        if each.has(Role.MARKET_OPERATOR) and (each.expires_ms is None or each.expires_ms > now_ms)
    }
    if operators == {name}:
        raise InputError(
            f"{name} is the last market operator, and without one nobody could be enrolled. "
            "Enrol another first."
        )
