"""The tree of commands."""

from typing import Annotated

import typer

from coordinator.cli import control, coordinating, studies


def _group(description: str) -> typer.Typer:
    return typer.Typer(
        help=description,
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


app = _group("A balancing market and dispatch system, to the rules of Western Australia's WEM.")


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


enrol = _group("Give credentials to a site.")
events = _group("Trips, load rejections and frequency excursions.")
export = _group("Write the market's records to files.")

app.command()(studies.run)
app.command()(studies.demo)
app.command()(coordinating.init)
app.command()(coordinating.serve)
app.command()(control.status)
app.command()(control.load)
app.command()(control.instruct)
app.add_typer(enrol, name="enrol")
enrol.command("site")(control.enrol_site)
app.add_typer(events, name="events")
events.command("declare")(control.declare_event)
events.command("list")(control.list_events)
app.add_typer(export, name="export")
export.command("samples")(control.export_samples)
export.command("case")(control.export_case)
