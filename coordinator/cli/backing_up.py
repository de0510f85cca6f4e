"""Commands that back a market up and restore it."""

from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from coordinator.cli import options
from coordinator.cli.calling import call
from coordinator.cli.options import HomeOption
from coordinator.client import save
from coordinator.home import Home
from coordinator.staging import require_unused, staged, sync
from coordinator.store.backup_files import checked_manifest, make_durable
from wem_proto.market_time import format_time
from wem_proto.upkeep_pb2 import BackupRequest

STANDBY_MADE = "Made a standby in {0}. Start it with: wem serve --home {0} --journal POSTGRES_URL"
BackupArgument = Annotated[
    Path, typer.Argument(metavar="BACKUP", help="A folder that `wem backup create` wrote.")
]


def create(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    home: HomeOption,
    dated: Annotated[
        bool, typer.Option("--dated", help="Make a folder inside DIR, named for the time in UTC.")
    ] = False,
) -> None:
    """Copy the store, settings and authority, while the market runs on."""
    if dated:
        out /= f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    require_unused(out)
    with staged(out) as draft:
        call(home, lambda client: save(client.upkeep.Backup(BackupRequest()), draft))
        manifest = checked_manifest(draft)
        make_durable(draft)
        if out.exists():
            out.chmod(0o700)
    sync(out)
    sync(out.absolute().parent)
    print(f"Wrote {out}: the market at {format_time(manifest.made_ms)}.")
    print("It holds the authority's key and every offer, so keep it private.")


def check(backup: BackupArgument) -> None:
    """Check that a backup is whole, by its checksums."""
    manifest = checked_manifest(backup)
    print(f"{backup} is whole: the market at {format_time(manifest.made_ms)}.")


def restore(
    backup: BackupArgument,
    home: Annotated[Path, typer.Argument(metavar="HOME", help="A new or empty folder.")],
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="In place of the backup's address.")
    ] = None,
    standby: Annotated[
        bool, typer.Option("--standby", help="Make a home that catches up from the journal.")
    ] = False,
) -> None:
    """Make a new home from a backup. Without a journal, what came after the backup is lost."""
    from coordinator.api.backups import restore_home, restore_store

    if standby:
        from coordinator.api.standby import init_standby

        manifest, saved = checked_manifest(backup), Home.read(backup)
        write_store = partial(restore_store, backup, manifest)
        init_standby(home, saved, listen or saved.listen, saved.web, write_store)
        print(STANDBY_MADE.format(home))
        if saved.web:
            print(f"Its website is at {saved.web}, unless you give `wem serve` another --web.")
        return
    restored = restore_home(backup, home, listen)
    print(
        f"Restored {home}, with {restored.user().name} as its operator.\n"
        "All that was committed after the backup is lost, revocations included.\n"
        "Make sure that the old coordinator has stopped for good, then:\n"
        f"  wem serve --home {home}"
    )


def copy_store(source: Home, path: Path) -> None:
    """From its file, or by a backup if it is being served."""
    from coordinator.api import backups, standby
    from coordinator.store.database import InUseError

    try:
        standby.copy_store(source, path)
    except InUseError:
        with TemporaryDirectory(dir=path.parent) as scratch:
            backup = Path(scratch)
            call(source.folder, lambda client: save(client.upkeep.Backup(BackupRequest()), backup))
            backups.restore_store(backup, checked_manifest(backup), path)


def register(app: typer.Typer) -> None:
    backup = options.group(app, "backup", "Back the market up, and restore it.")
    for command in (create, check, restore):
        backup.command()(command)
