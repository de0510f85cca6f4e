"""Commands for the journal. They go straight to PostgreSQL."""

from pathlib import Path
from typing import Annotated

import typer

from coordinator.cli import options
from coordinator.cli.options import JsonOption
from coordinator.cli.printing import print_report

_URL = typer.Option(
    "--journal",
    envvar="WEM_JOURNAL",
    metavar="POSTGRES_URL",
    help="The journal that the market's coordinators share.",
)
JournalOption = Annotated[str, _URL]
MaybeJournal = Annotated[str | None, _URL]


def status(url: JournalOption, as_json: JsonOption = False) -> None:
    """Show who leads, and how far behind each standby is."""
    from coordinator.journal import upkeep

    print_report(upkeep.status(url), as_json)


def trim(
    backup: Annotated[
        Path, typer.Argument(metavar="BACKUP", help="The oldest that a standby may start from.")
    ],
    url: JournalOption,
    as_json: JsonOption = False,
) -> None:
    """Delete the entries that neither that backup nor any coordinator needs."""
    from coordinator.journal import upkeep

    print_report(upkeep.trim(url, backup), as_json)


def forget(name: Annotated[str, typer.Argument(metavar="NAME")], url: JournalOption) -> None:
    """Keep no more entries for a coordinator that is retired."""
    from coordinator.journal import upkeep

    upkeep.forget(url, name)
    print(f"{name} is forgotten. If it is still running, it will be back.")


def register(app: typer.Typer) -> None:
    group = options.group(app, "journal", "The PostgreSQL journal that standbys follow.")
    for command in (status, trim, forget):
        group.command()(command)
