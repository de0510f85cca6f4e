"""The `wem-edge` command. Each sub-command imports only what it needs, to spare small gateways."""

import argparse
import asyncio
import os
import signal
import sys
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from pathlib import Path

from edge_agent import __version__
from wem_proto.errors import WemError


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    # gRPC's own log would repeat, on every attempt, a failure that the uplink reports once.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return int(options.command(options))
    except WemError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return 1 if options.command is _read else 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="wem-edge", description="The site gateway of the WEM balancing market."
    )
    parser.add_argument("--version", action="version", version=f"wem-edge {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, summary: str, file: str, about: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_argument("file", metavar=file, type=Path, help=about)
        return command

    run = add("run", "Poll, stream and follow instructions.", "SITE.toml", "the site file")
    read = add("read", "Read every point once, writing nothing.", "SITE.toml", "the site file")
    simulate = add("simulate", "Serve simulated plants over Modbus.", "PLANTS.toml", "the plants")
    run.set_defaults(command=_run)
    read.set_defaults(command=_read)
    simulate.set_defaults(command=_simulate)
    for command in (read, simulate):
        command.add_argument("--json", action="store_true", help="print JSON instead of a table")
    for command in (run, simulate):
        command.add_argument(
            "--clock", metavar="DIR", type=Path, help="for simulations only: follow a stepped clock"
        )
    return parser


def _run(options: argparse.Namespace) -> int:
    from edge_agent.agent import run_agent
    from edge_agent.log import log, start_logging
    from wem_proto.stepped_clock import open_clock

    start_logging()
    asyncio.run(_until_signalled(run_agent(options.file, open_clock(options.clock))))
    log.info("stopped")
    return 0


def _read(options: argparse.Namespace) -> int:
    from edge_agent.site import load_site
    from edge_agent.snapshot import all_good, as_json, as_table, take_snapshot

    snapshot = asyncio.run(take_snapshot(load_site(options.file)))
    print(as_json(snapshot) if options.json else as_table(snapshot), flush=True)
    return 0 if all_good(snapshot) else 1


def _simulate(options: argparse.Namespace) -> int:
    from edge_agent.simulator import simulate
    from wem_proto.stepped_clock import open_clock

    clock = open_clock(options.clock)
    asyncio.run(_until_signalled(simulate(options.file, clock, as_json=options.json)))
    return 0


async def _until_signalled(work: Coroutine[None, None, None]) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.create_task(work)

    def stop(number: int, frame: object) -> None:
        # Ctrl-C and a parent's SIGTERM often both arrive. The second must not cut the first short.
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, signal.SIG_IGN)
        if not loop.is_closed():
            loop.call_soon_threadsafe(task.cancel)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    with suppress(asyncio.CancelledError):
        await task
