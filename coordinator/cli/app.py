"""The tree of commands."""

from typing import Annotated

import typer

from coordinator.cli import (
    auditing,
    capacity,
    coordinating,
    curtailing,
    demand_side,
    dispatching,
    exporting,
    forecasting,
    identities,
    journaling,
    planning,
    record_keeping,
    recording,
    securing,
    studies,
    trading,
)

app = typer.Typer(
    help="A balancing market and dispatch system, to the rules of Western Australia's WEM.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"wem {version('wem-balancing')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


studies.register(app)
coordinating.register(app)
journaling.register(app)
trading.register(app)
dispatching.register(app)
recording.register(app)
securing.register(app)
planning.register(app)
record_keeping.register(app)
forecasting.register(app)
curtailing.register(app)
demand_side.register(app)
capacity.register(app)
identities.register(app)
exporting.register(app)
auditing.register(app)
