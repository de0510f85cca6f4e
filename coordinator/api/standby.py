"""A coordinator that shares a journal: making its home, and taking turns to serve."""

import asyncio
import logging
import shutil
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from coordinator.api import server, systemd
from coordinator.home import Home, checked_address, checked_web
from coordinator.identity.authority import Authority
from coordinator.journal import membership
from coordinator.journal.errors import DeposedError
from coordinator.journal.following import finished, stand_by
from coordinator.journal.leading import Leader
from coordinator.live.coordinator import Coordinator
from coordinator.staging import require_unused, staged, sync
from coordinator.store.backup_files import make_durable
from coordinator.store.database import Ahead, Store
from wem_proto.channel import split_address
from wem_proto.clock import Clock
from wem_proto.credentials import Credentials
from wem_proto.errors import WemError

log = logging.getLogger(__name__)


def init_standby(
    folder: Path, like: Home, listen: str, web: str, write_store: Callable[[Path], None]
) -> None:
    """Makes a whole home or none. `like` is another home, or a backup."""
    checked_address(listen, "--listen")
    checked_web(web, listen, "--web")
    require_unused(folder)
    authority = Authority(Credentials.read(like.authority_folder))
    with staged(folder) as draft:
        home = replace(like, folder=draft, listen=listen, web=web)
        home.write_settings()
        authority.credentials.write(home.authority_folder)
        authority.new_coordinator(split_address(home.address)[0]).write(home.coordinator_folder)
        if like.user_folder.exists():
            like.user().write(home.user_folder)
        write_store(home.store_path)
        membership.join(draft)
        make_durable(draft)
    folder.chmod(0o700)
    sync(folder.absolute().parent)


def copy_store(source: Home, path: Path) -> None:
    """Raises InUseError if that home is running."""
    with closing(Store.open(source.store_path)) as store:
        store.checkpoint()
        shutil.copyfile(source.store_path, path)


async def serve(home: Home, url: str, clock: Clock, beside: server.Beside | None) -> None:
    """Until cancelled, or until the store fails. A standby listens on no port."""
    tenure, beside = None, partial(_if_it_can, beside) if beside else None
    while True:
        tenure = await stand_by(home, url, lambda: systemd.notify("READY=1"), tenure)
        log.info("Taking the lead, in epoch %d", tenure.epoch)
        try:
            async with Leader(url, home.listen, tenure) as leader:
                await server.serve(home, clock, beside, leader)
                return
        except DeposedError as error:
            log.warning("No longer serving. %s", error)
            if (task := asyncio.current_task()) and task.cancelling():
                return


@asynccontextmanager
async def _if_it_can(beside: server.Beside, coordinator: Coordinator) -> AsyncIterator[None]:
    """A standby finds a fault in its website only as it takes over, which must not stop it."""
    async with AsyncExitStack() as stack:
        try:
            await stack.enter_async_context(beside(coordinator))
        except WemError as error:
            log.error("%s The market is served without it.", error)
        yield


async def write_once(home: Home, url: str, write: Callable[[Ahead], None]) -> None:
    """For a change that is made while no coordinator runs. It waits until none leads."""
    async with Leader(url, home.listen, await stand_by(home, url)) as leader:
        await finished(lambda: write(leader.append))
