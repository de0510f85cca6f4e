"""Backing up a running coordinator, and making a new home from a backup."""

import asyncio
import hashlib
import shutil
import tempfile
from collections.abc import AsyncGenerator
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from coordinator.api.service import file_parts
from coordinator.home import Home, checked_address
from coordinator.identity.authority import Authority
from coordinator.live.access.enrolment import operator_enrolment
from coordinator.live.market import Market
from coordinator.staging import require_unused, staged, sync
from coordinator.store import copies
from coordinator.store.backup_files import (
    MANIFEST,
    STORE,
    Entry,
    Manifest,
    checked_manifest,
    make_durable,
)
from coordinator.store.database import Batch, Store
from coordinator.store.facts import Fact, Term
from coordinator.store.upkeep_facts import Restored
from wem_proto.channel import split_address
from wem_proto.clock import Clock, SystemClock
from wem_proto.credentials import Credentials
from wem_proto.errors import WemError
from wem_proto.report_pb2 import File

# The scratch folder may share the store's disk, and must not take the last of it.
_SPARE_BYTES = 64 * 2**20
_AUTHORITY_FILES = ("ca.pem", "cert.pem", "key.pem", "credentials.toml")


async def backup_parts(home: Home, market: Market) -> AsyncGenerator[File]:
    """No user's key is among them, so a backup does not let one operator act as another."""
    try:
        _require_room(home)
        with tempfile.TemporaryDirectory(prefix="wem-backup-") as scratch:
            folder, made_ms = Path(scratch), market.clock.now_ms()
            replace(home, folder=folder).write_settings()
            batch = await _copy_store(market.store, folder / STORE)
            entries = await asyncio.to_thread(_entries, folder)
            for part in file_parts(folder):
                yield part
        # Never in the scratch folder, which a crash would leave behind.
        for name in _AUTHORITY_FILES:
            path, content = f"authority/{name}", (home.authority_folder / name).read_bytes()
            entries[path] = Entry(len(content), hashlib.sha256(content).hexdigest())
            yield File(path=path, content=content)
        yield File(path=MANIFEST, content=Manifest(made_ms, batch, entries).text().encode())
    except OSError as error:
        raise WemError(f"The coordinator cannot make a backup: {error}.") from error


def _require_room(home: Home) -> None:
    scratch, needed = tempfile.gettempdir(), home.store_path.stat().st_size + _SPARE_BYTES
    if shutil.disk_usage(scratch).free < needed:
        raise WemError(
            f"A backup needs {needed >> 20} MiB free in the coordinator's {scratch}. "
            "Make room, or start the coordinator with TMPDIR set to another folder."
        )


async def _copy_store(store: Store, folder: Path) -> int:
    folder.mkdir()
    copier = copies.Copier(store)
    copying = asyncio.create_task(asyncio.to_thread(copier.write, folder))
    try:
        return await asyncio.shield(copying)
    except asyncio.CancelledError:
        while not copying.done():
            copier.abandon()
            with suppress(asyncio.CancelledError):
                await asyncio.wait([copying], timeout=0.1)
        copying.exception()  # that it was abandoned
        raise


def _entries(folder: Path) -> dict[str, Entry]:
    files = filter(Path.is_file, folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): Entry.of(path) for path in files}


def restore_store(backup: Path, manifest: Manifest, path: Path) -> None:
    tables = {Path(n).stem: backup / n for n in manifest.files if n.startswith(f"{STORE}/")}
    copies.rebuild(tables, path)


def restore_home(
    backup: Path, folder: Path, listen: str | None = None, clock: Clock | None = None
) -> Home:
    """Makes a whole home or none. Its user is a new operator, and all others stay enrolled."""
    if listen is not None:
        checked_address(listen, "--listen")
    require_unused(folder)
    manifest, saved = checked_manifest(backup), Home.read(backup)
    authority = Authority(Credentials.read(saved.authority_folder))
    with staged(folder) as draft:
        home = replace(saved, folder=draft, listen=listen or saved.listen)
        home.write_settings()
        authority.credentials.write(home.authority_folder)
        authority.new_coordinator(split_address(home.address)[0]).write(home.coordinator_folder)
        user = authority.new_client(f"restorer-{manifest.batch}")
        user.write(home.user_folder)
        restore_store(backup, manifest, home.store_path)
        with closing(Store.open(home.store_path)) as store:
            term = max((each.term for each in store.snapshot().facts(Term)), default=0)
            facts: list[Fact] = [Restored(manifest.made_ms, term), operator_enrolment(user)]
            store.commit([Batch(user.name, (clock or SystemClock()).now_ms(), facts)])
        make_durable(draft)
    folder.chmod(0o700)
    sync(folder.absolute().parent)
    return replace(home, folder=folder)
