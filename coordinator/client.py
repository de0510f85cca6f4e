"""Calling a running coordinator, as the user whose credentials a home holds."""

from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Sequence
from contextlib import asynccontextmanager
from decimal import Decimal
from pathlib import Path, PurePosixPath
from typing import Any

import grpc

from coordinator.home import Home
from coordinator.staging import require_unused, staged
from coordinator.tables.problems import CaseError, Problem, Problems
from wem_proto import report_pb2 as wire
from wem_proto.audit_pb2_grpc import AuditStub
from wem_proto.channel import MAX_MESSAGE_BYTES, open_channel, why_unreachable
from wem_proto.control_room_pb2 import StatusRequest
from wem_proto.control_room_pb2_grpc import ControlRoomStub
from wem_proto.credentials import Credentials
from wem_proto.errors import InputError, WemError
from wem_proto.exports_pb2 import ExportCaseRequest
from wem_proto.exports_pb2_grpc import ExportsStub
from wem_proto.identities_pb2 import EnrolSiteRequest
from wem_proto.identities_pb2_grpc import IdentitiesStub
from wem_proto.trading_pb2 import LoadRequest
from wem_proto.trading_pb2_grpc import TradingStub
from wem_proto.upkeep_pb2_grpc import UpkeepStub

_MOST_LOADED_BYTES = MAX_MESSAGE_BYTES - 2**20


class Client:
    def __init__(self, channel: grpc.aio.Channel, user: Credentials) -> None:
        self.control_room = ControlRoomStub(channel)
        self.trading = TradingStub(channel)
        self.identities = IdentitiesStub(channel)
        self.exports = ExportsStub(channel)
        self.audit = AuditStub(channel)
        self.upkeep = UpkeepStub(channel)
        self._user = user

    async def status(self) -> wire.Report:
        return await self.control_room.Status(StatusRequest(), timeout=20)

    async def load(self, folder: Path) -> wire.Report:
        from coordinator.case import folder as case_folder
        from coordinator.case import layouts

        problems = Problems()
        paths = case_folder.find_files(folder, problems)
        for layout in layouts.INPUTS:
            if layout not in layouts.SUBMITTED and layout.file in paths:
                del paths[layout.file]
                problems.warn(layout.file, None, None, "not loaded: a live market makes its own")
        if (
            sum(path.stat().st_size for path in paths.values() if path.is_file())
            > _MOST_LOADED_BYTES
        ):
            raise InputError(
                f"{folder} holds more than the {_MOST_LOADED_BYTES >> 20} MiB that can be loaded "
                "at once. Load fewer days at a time."
            )
        contents = case_folder.read_bytes(paths, problems)
        problems.raise_any()
        files = [wire.File(path=name, content=content) for name, content in contents.items()]
        report = await checked(self.trading.Load(LoadRequest(files=files)))
        report.notes.extend(map(str, problems.warnings))
        return report

    async def enrol_site(
        self, name: str, facilities: Sequence[str], out: Path, replace: bool = False
    ) -> None:
        from coordinator.identity.authority import KeyPair

        require_unused(out)
        keys = KeyPair.generate()
        request = EnrolSiteRequest(
            name=name, facilities=facilities, public_key=keys.public_pem, replace=replace
        )
        # Staged first, so that a folder that cannot be written enrols nobody.
        with staged(out) as draft:
            draft.chmod(0o700)
            certificate = await self.identities.EnrolSite(request)
            Credentials(name, self._user.authority_pem, certificate.pem, keys.private_pem).write(
                draft
            )

    async def export_case(self, span: wire.TimeRange, out: Path) -> None:
        require_unused(out)
        with staged(out) as draft:
            await save(self.exports.ExportCase(ExportCaseRequest(range=span)), draft)


@asynccontextmanager
async def connect(home: Home) -> AsyncIterator[Client]:
    """A call that fails inside the block raises the error that the user should see."""
    user = home.user()
    async with open_channel(home.address, user) as channel:
        try:
            yield Client(channel, user)
        except grpc.aio.AioRpcError as error:
            raise _explained(error, home) from error


def _explained(error: grpc.aio.AioRpcError, home: Home) -> WemError:
    code, details = error.code(), error.details() or ""
    if code is grpc.StatusCode.INVALID_ARGUMENT:
        return InputError(details)
    if code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
        return WemError(f"The coordinator at {home.address} {why_unreachable(details)}")
    return WemError(details)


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


def records(section: wire.Section) -> list[dict[str, Any]]:
    """Numbers become Decimals, flags bools and empty cells None. Times stay ISO 8601 text."""
    return [
        {
            column.name: _value(column, cell)
            for column, cell in zip(section.columns, row.cells, strict=True)
        }
        for row in section.rows
    ]


def _value(column: wire.Column, cell: str) -> object:
    if not cell:
        return None
    if column.type == wire.Column.NUMBER:
        return Decimal(cell)
    return cell == "true" if column.type == wire.Column.FLAG else cell
