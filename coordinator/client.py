"""Calling a running coordinator, as the user whose credentials a home holds."""

import asyncio
from collections.abc import (
    AsyncIterable,
    AsyncIterator,
    Awaitable,
    Callable,
    Iterator,
    Mapping,
    Sequence,
)
from contextlib import asynccontextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import grpc

from coordinator.home import Home
from coordinator.staging import require_unused, staged
from coordinator.tables.problems import CaseError, Problem, Problems
from wem_proto import report_pb2 as wire
from wem_proto.audit_pb2_grpc import AuditStub
from wem_proto.channel import (
    MAX_MESSAGE_BYTES,
    READY_HEADER,
    open_channel,
    split_address,
    why_unreachable,
)
from wem_proto.control_room_pb2 import StatusRequest
from wem_proto.control_room_pb2_grpc import ControlRoomStub
from wem_proto.credentials import Credentials
from wem_proto.demand_side_pb2_grpc import DemandSideStub
from wem_proto.errors import InputError, WemError
from wem_proto.exports_pb2 import ExportCaseRequest
from wem_proto.exports_pb2_grpc import ExportsStub
from wem_proto.identities_pb2 import Certificate, EnrolSiteRequest, RenewRequest, WhoAmIRequest
from wem_proto.identities_pb2_grpc import IdentitiesStub
from wem_proto.market_time import format_time
from wem_proto.plans_pb2_grpc import PlansStub
from wem_proto.records_pb2_grpc import RecordsStub
from wem_proto.security_pb2_grpc import SecurityStub
from wem_proto.trading_pb2 import LoadRequest
from wem_proto.trading_pb2_grpc import TradingStub
from wem_proto.upkeep_pb2_grpc import UpkeepStub

_MOST_LOADED_BYTES = MAX_MESSAGE_BYTES - 2**20
_PART_BYTES = 2**20
_PROBE_SECONDS = 5
_BROKEN_OFF = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.INTERNAL,
)

Issuing = Callable[[Any], Awaitable[Certificate]]


class RefusedCredentialsError(WemError):
    """The coordinator answered, and does not admit them."""


class Client:
    def __init__(self, channel: grpc.aio.Channel, user: Credentials, host: str = "") -> None:
        self.host = host
        self.control_room = ControlRoomStub(channel)
        self.trading = TradingStub(channel)
        self.identities = IdentitiesStub(channel)
        self.exports = ExportsStub(channel)
        self.audit = AuditStub(channel)
        self.upkeep = UpkeepStub(channel)
        self.records = RecordsStub(channel)
        self.plans = PlansStub(channel)
        self.security = SecurityStub(channel)
        self.demand_side = DemandSideStub(channel)
        self._user = user

    async def status(self) -> wire.Report:
        return await self.control_room.Status(StatusRequest(), timeout=20)

    async def load(self, folder: Path) -> wire.Report:
        from coordinator.case import layouts
        from coordinator.case.outages.layouts import OUTAGES
        from coordinator.folders.finding import find_files
        from coordinator.tables.files import read_bytes

        problems = Problems()
        paths = find_files(folder, problems)
        for layout in layouts.INPUTS:
            path = None if layout in (*layouts.SUBMITTED, OUTAGES) else paths.pop(layout.file, None)
            if path and path not in paths.values():
                problems.warn(layout.file, None, None, "not loaded: a live market makes its own")
        if (
            sum(path.stat().st_size for path in paths.values() if path.is_file())
            > _MOST_LOADED_BYTES
        ):
            raise InputError(
                f"{folder} holds more than the {_MOST_LOADED_BYTES >> 20} MiB that can be loaded "
                "at once. Load fewer days at a time."
            )
        contents = read_bytes(paths, problems)
        problems.raise_any()
        try:
            report = await checked(self._load(contents))
        except CaseError as refusal:
            problems.add(refusal.problems)
            problems.raise_any()
        report.notes.extend(map(str, problems.warnings))
        return report

    async def _load(self, contents: Mapping[str, bytes]) -> wire.Report:
        call = self.trading.Load()
        if (await call.initial_metadata()).get(READY_HEADER):
            # A write fails only when the call has ended, and its answer says why.
            with suppress(asyncio.InvalidStateError):
                for part in _load_parts(contents):
                    await call.write(part)
        return await call

    async def enrol_site(
        self, name: str, facilities: Sequence[str], out: Path, replace: bool = False
    ) -> Certificate:
        request = EnrolSiteRequest(name=name, facilities=facilities, replace=replace)
        return await self.issue(self.identities.EnrolSite, request, out)

    async def issue(
        self, call: Issuing, request: Any, out: Path, addresses: Sequence[str] = ()
    ) -> Certificate:
        """Write a site's credentials, or a home from which a user reaches these addresses."""
        require_unused(out)
        # Staged first, so that a folder that cannot be written enrols nobody.
        with staged(out) as draft:
            draft.chmod(0o700)
            certificate, credentials = await self.certify(call, request)
            if certificate.for_site:
                credentials.write(draft)
            else:
                Home.write_for_user(draft, addresses, credentials)
        return certificate

    async def certify(self, call: Issuing, request: Any) -> tuple[Certificate, Credentials]:
        """The key is made here, and only its public half is sent."""
        from coordinator.identity.authority import KeyPair

        keys = KeyPair.generate()
        request.public_key = keys.public_pem
        issued = await call(request)
        authority_pem = self._user.authority_pem
        return issued, Credentials(issued.name, authority_pem, issued.pem, keys.private_pem)

    async def export_case(self, span: wire.TimeRange, out: Path) -> None:
        require_unused(out)
        with staged(out) as draft:
            await save(self.exports.ExportCase(ExportCaseRequest(range=span)), draft)


def _load_parts(contents: Mapping[str, bytes]) -> Iterator[LoadRequest]:
    for name, content in contents.items():
        for start in range(0, max(1, len(content)), _PART_BYTES):
            part = wire.File(path=name, content=content[start : start + _PART_BYTES])
            yield LoadRequest(files=[part])
    yield LoadRequest(last=True)


@asynccontextmanager
async def connect(home: Home) -> AsyncIterator[Client]:
    """A call that fails inside the block raises the error that the user should see."""
    user = home.user()
    address = await _serving_address(home.addresses, user)
    async with open_channel(address, user) as channel:
        try:
            yield Client(channel, user, split_address(address)[0])
        except grpc.aio.AioRpcError as error:
            raise _explained(error, address, user) from error


async def _serving_address(addresses: Sequence[str], user: Credentials) -> str:
    """Found with a call that changes nothing, so that no change is ever sent to two."""
    if len(addresses) == 1:
        return addresses[0]
    failures = []
    for address in addresses:
        async with open_channel(address, user) as channel:
            try:
                await IdentitiesStub(channel).WhoAmI(WhoAmIRequest(), timeout=_PROBE_SECONDS)
            except grpc.aio.AioRpcError as error:
                if error.code() is grpc.StatusCode.DEADLINE_EXCEEDED:
                    failures.append(f"{address} gave no answer in {_PROBE_SECONDS} seconds.")
                    continue
                if error.code() is grpc.StatusCode.UNAVAILABLE:
                    failures.append(str(_explained(error, address, user)))
                    continue
        return address
    raise WemError("\n".join(dict.fromkeys(failures)))


def _explained(error: grpc.aio.AioRpcError, address: str, user: Credentials) -> WemError:
    code, details = error.code(), error.details() or ""
    if code is grpc.StatusCode.INVALID_ARGUMENT:
        return InputError(details)
    if code is grpc.StatusCode.UNAUTHENTICATED:
        return RefusedCredentialsError(details)
    if code is grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in details:
        return InputError(f"That is too much for one call ({details}). Split it into several.")
    if code in _BROKEN_OFF:
        return _expired(user) or WemError(
            f"The coordinator at {address} {why_unreachable(details)}"
        )
    return WemError(details)


def _expired(user: Credentials) -> WemError | None:
    """TLS refuses an expired certificate without saying why."""
    from coordinator.identity.authority import expiry_ms, real_now_ms

    try:
        expires_ms = expiry_ms(user.certificate_pem)
    except ValueError:
        return WemError(f"The certificate of {user.name} is damaged. Copy the folder again.")
    if expires_ms > real_now_ms():
        return None
    return WemError(
        f"The credentials of {user.name} expired at {format_time(expires_ms)}. A market operator "
        "can renew them. If there is no other, see `wem identities recover --help`."
    )


async def renew_in_place(home: Home) -> Certificate:
    """The old credentials are deleted only once the new ones have been seen to work."""
    with home.changing_user():
        async with connect(home) as client:
            certificate, credentials = await client.certify(client.identities.Renew, RenewRequest())
        # If an earlier renewal was cut short, its credentials are the ones that have just worked.
        home.keep_new_user()
        home.add_new_user(credentials)
        try:
            async with connect(home) as client:
                await client.identities.WhoAmI(WhoAmIRequest())
        except RefusedCredentialsError:
            home.drop_new_user()
            raise
        home.keep_new_user()
    return certificate


async def checked(call: Awaitable[wire.Report]) -> wire.Report:
    report = await call
    if report.problems:
        raise CaseError(
            [Problem(p.file, p.row or None, p.column or None, p.message) for p in report.problems]
        )
    return report


async def save(parts: AsyncIterable[wire.File], folder: Path) -> None:
    async for part in parts:
        relative = PurePosixPath(part.path)
        if relative.is_absolute() or ".." in relative.parts:
            raise WemError(f"The coordinator sent a file with the unsafe path {part.path!r}.")
        path = folder / relative
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.write(part.content)
