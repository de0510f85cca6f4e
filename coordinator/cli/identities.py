"""Commands for who may connect."""

from pathlib import Path
from typing import Annotated

import typer

from coordinator.cli import options
from coordinator.cli.calling import call
from coordinator.cli.options import HomeOption


def enrol_site(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The site's name.")],
    facility: Annotated[
        list[str], typer.Option(metavar="CODE...", help="The facilities that it meters.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the credentials.")],
    home: HomeOption,
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Enrol it again. Its old credentials stop working.")
    ] = False,
) -> None:
    """Write the credentials with which a site's agent connects."""
    codes = facility + (more or [])
    call(home, lambda client: client.enrol_site(name, codes, out, replace))
    print(f"Enrolled {name} for {', '.join(codes)}. Copy {out} to its gateway, and keep it secret.")


def register(app: typer.Typer) -> None:
    enrol = options.group(app, "enrol", "Give credentials to a site.")
    enrol.command("site")(enrol_site)
