"""How a running agent tells the commands on its gateway what it is doing.

It answers on a Unix socket in its state folder, which costs nothing until someone asks.
"""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal, NotRequired, TypedDict

from edge_agent.log import Troubles
from wem_proto.errors import WemError
from wem_proto.sockets import socket_path

_SOCKET = "agent.sock"
_ANSWER_SECONDS = 10
_LOOK_SECONDS = 10


class PointStatus(TypedDict):
    value: float | None
    quality: Literal["good", "bad"]
    reason: NotRequired[str]


class InstructionStatus(TypedDict):
    number: int
    start: str
    target_mw: float | None  # None for a release
    state: str


class EnablementStatus(TypedDict):
    start: str
    end: str
    up_mw: float
    down_mw: float
    base_point_mw: float
    state: str


class FacilityStatus(TypedDict):
    time: str | None  # of the latest poll
    points: dict[str, PointStatus]
    instruction: InstructionStatus | None  # the one in force
    lfas: NotRequired[EnablementStatus]  # the period in force, else the next


class LinkStatus(TypedDict):
    connected: bool
    address: str
    detail: str  # the site's name if connected, else why not
    clock_offset_seconds: float | None  # the gateway's clock less the market's, once known


class SpoolStatus(TypedDict):
    unsent_records: int
    oldest_unsent: str | None
    dropped_records: int  # since the agent started
    used_bytes: int
    limit_bytes: int


class AgentStatus(TypedDict):
    link: LinkStatus
    spool: SpoolStatus
    facilities: dict[str, FacilityStatus]
    troubles: list[str]


async def keep_answering(
    state_dir: Path, describe: Callable[[], AgentStatus], on_removed: Callable[[], None]
) -> None:
    """Until cancelled. If someone empties the folder, the socket is made again."""

    def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(json.dumps(describe()).encode())
        writer.close()

    troubles = Troubles()
    while True:
        try:
            state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            with socket_path(state_dir, _SOCKET) as path:
                server = await asyncio.start_unix_server(answer, path)
        except OSError as error:
            troubles.note("`wem-edge status` will not find this agent", str(error.strerror))
            await asyncio.sleep(_LOOK_SECONDS)
            continue
        try:
            while (state_dir / _SOCKET).exists():
                await asyncio.sleep(_LOOK_SECONDS)
        finally:
            server.close()
            with suppress(OSError):
                (state_dir / _SOCKET).unlink()
        on_removed()


async def ask_agent(state_dir: Path) -> AgentStatus | None:
    """None if no agent is running on this folder."""
    try:
        async with asyncio.timeout(_ANSWER_SECONDS):
            with socket_path(state_dir, _SOCKET) as path:
                reader, writer = await asyncio.open_unix_connection(path)
            try:
                status: AgentStatus = json.loads(await reader.read())
            finally:
                writer.close()
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        return None
    except (TimeoutError, ValueError) as error:
        raise WemError(f"The agent in {state_dir} does not answer. Look at its log.") from error
    except OSError as error:
        raise WemError(
            f"Cannot ask the agent in {state_dir}: {error.strerror}. Run this as the agent's user."
        ) from error
    return status
