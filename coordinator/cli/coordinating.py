"""Commands that make and run a coordinator."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from coordinator.cli import backing_up
from coordinator.cli.journaling import MaybeJournal
from coordinator.cli.options import HomeOption
from coordinator.home import Home, checked_web

WebOption = Annotated[
    str,
    typer.Option(metavar="HOST:PORT", help="Serve the website here: over TLS, unless on loopback."),
]


def init(
    home: Annotated[Path, typer.Argument(metavar="HOME", help="A new or empty folder.")],
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where sites and users will connect.")
    ] = "127.0.0.1:7443",
    web: WebOption = "",
    standby_of: Annotated[
        Path | None,
        typer.Option(metavar="OTHER_HOME", help="Make a second home for that one's market."),
    ] = None,
) -> None:
    """Make a coordinator's home: settings, store, certificate authority and first operator."""
    if standby_of:
        from coordinator.api.standby import init_standby

        other = Home.read(standby_of)
        init_standby(home, other, listen, web, partial(backing_up.copy_store, other))
        print(backing_up.STANDBY_MADE.format(home))
        if other.web and not web:
            print(f"It has no website, as {standby_of} has. For one, give `wem serve` --web.")
        return
    from coordinator.api.server import init_home
    from wem_proto.clock import SystemClock

    init_home(home, listen, SystemClock(), web)
    print(f"Made a market in {home}. Start it with: wem serve --home {home}")


def serve(
    home: HomeOption,
    clock_folder: Annotated[
        Path | None,
        typer.Option(
            "--clock", metavar="DIR", help="Follow a simulation's clock, as the demo does."
        ),
    ] = None,
    log_format: Annotated[
        Literal["text", "json"], typer.Option(help="Of the log, on standard error.")
    ] = "text",
    web: WebOption = "",
    journal: MaybeJournal = None,
) -> None:
    """Run the coordinator in the foreground. Of those that share a journal, one serves."""
    import uvloop

    from coordinator.api import server
    from coordinator.cli.logs import log_to_stderr
    from coordinator.cli.running import run_until_signal
    from coordinator.journal.membership import require_alone
    from wem_proto.stepped_clock import open_clock

    settings, clock = Home.read(home), open_clock(clock_folder)
    log_to_stderr(clock, as_json=log_format == "json")
    settings = replace(settings, web=checked_web(web, settings.listen, "--web") or settings.web)
    beside: server.Beside | None = None
    if settings.web:
        from coordinator.web.serving import website

        beside = website
    if journal is None:
        require_alone(settings)
        work = server.serve(settings, clock, beside)
    else:
        from coordinator.api import standby

        work = standby.serve(settings, journal, clock, beside)
    server.prepare_process()
    run_until_signal(work, stopping_is_normal=True, loop=uvloop.new_event_loop)


def register(app: typer.Typer) -> None:
    app.command()(init)
    app.command()(serve)
    backing_up.register(app)
