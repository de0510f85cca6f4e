"""The Identities service."""

from coordinator.api.service import Service, rpc, span_of
from coordinator.identity.authority import Authority, expiry_ms
from coordinator.identity.roles import OPERATORS, USERS, Identity, Role
from coordinator.live import set_aside
from coordinator.live.access import accountability, enrolment
from coordinator.live.reports import section
from wem_proto import identities_pb2 as wire
from wem_proto.credentials import Credentials
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS
from wem_proto.report_pb2 import Report


class Identities(Service):
    @property
    def _authority(self) -> Authority:
        return Authority(Credentials.read(self.coordinator.home.authority_folder))

    @rpc(Role.MARKET_OPERATOR)
    async def EnrolSite(self, request: wire.EnrolSiteRequest, user: Identity) -> wire.Certificate:
        pem = await enrolment.enrol_site(self.market, self._authority, user, request)
        return _certificate(pem, request.name, for_site=True)

    @rpc(Role.MARKET_OPERATOR)
    async def EnrolUser(self, request: wire.EnrolUserRequest, user: Identity) -> wire.Certificate:
        pem = await enrolment.enrol_user(self.market, self._authority, user, request)
        return _certificate(pem, request.name, for_site=False)

    @rpc(*USERS)
    async def Renew(self, request: wire.RenewRequest, user: Identity) -> wire.Certificate:
        name = request.name or user.name
        holder, pem = await enrolment.renew(
            self.market, self._authority, user, name, request.public_key
        )
        return _certificate(pem, name, for_site=holder.has(Role.SITE))

    @rpc(Role.MARKET_OPERATOR)
    async def Revoke(self, request: wire.RevokeRequest, user: Identity) -> Report:
        holder = await enrolment.revoke(self.market, user, request.name, request.reason)
        notes = [f"{holder.name} is revoked. Its credentials have stopped working."]
        if holder.facilities:
            notes.append(f"No site now meters or controls {', '.join(holder.facilities)}.")
        return Report(notes=notes)

    @rpc(Role.MARKET_OPERATOR)
    async def ListIdentities(self, request: wire.ListIdentitiesRequest, user: Identity) -> Report:
        return await accountability.identities(self.market)

    @rpc(*USERS)
    async def WhoAmI(self, request: wire.WhoAmIRequest, user: Identity) -> Report:
        return await accountability.who_am_i(self.market, user)

    @rpc(*USERS)
    async def SignIn(self, request: wire.SignInRequest, user: Identity) -> Report:
        if not (home := self.coordinator.home).web:
            raise InputError("This coordinator has no website. Serve it with --web HOST:PORT.")
        link = (
            f"{home.web_url(request.host)}sign-in?link={self.coordinator.sign_ins.new_link(user)}"
        )
        return Report(sections=[section("sign_in", "link", [[link]], single=True)])

    @rpc(Role.MARKET_OPERATOR)
    async def ListChanges(self, request: wire.ListChangesRequest, user: Identity) -> Report:
        span = span_of(request.range, self.market.clock.now_ms() - 7 * DAY_MS)
        return await self.market.read(accountability.changes, request.author, *span)

    @rpc(*OPERATORS)
    async def ListSetAside(self, request: wire.SetAsideRequest, user: Identity) -> Report:
        return await set_aside.waiting(self.market, _selection(request))

    @rpc(*OPERATORS)
    async def ApplySetAside(self, request: wire.SetAsideRequest, user: Identity) -> Report:
        report = await set_aside.apply(self.market, user.name, _selection(request))
        async with self.market.deciding():
            await self.cycle.catch_up()
        return report


def _certificate(pem: bytes, name: str, for_site: bool) -> wire.Certificate:
    return wire.Certificate(pem=pem, name=name, for_site=for_site, expires_ms=expiry_ms(pem))


def _selection(request: wire.SetAsideRequest) -> set_aside.Selection:
    span_ms = span_of(request.range) if request.range.ListFields() else None
    return set_aside.Selection(request.site, request.facility, span_ms)
