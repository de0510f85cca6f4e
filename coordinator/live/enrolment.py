"""Enrolling those who may connect."""

import re
from collections.abc import Sequence

from coordinator.identity.authority import Authority, fingerprint
from coordinator.identity.roles import Identity, Role
from coordinator.live.lookup import meter_named, registered
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.state import enrolment_of
from coordinator.tables.problems import quoted
from wem_proto.errors import InputError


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
            meter_named(registry, code)
            if (site := market.state.site_of.get(code, name)) != name:
                raise InputError(f"{code} belongs to the site {site}. Enrol that again without it.")
        certificate = authority.certify_client(name, public_key)
        identity = Identity(
            name, frozenset([Role.SITE]), tuple(sorted(set(codes))), fingerprint(certificate)
        )
        await market.commit(author, [enrolment_of(identity)])
    return certificate
