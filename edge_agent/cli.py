"""The `wem-edge` command. Each sub-command imports only what it needs, to spare small gateways."""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias, TypeVar

from edge_agent import __version__
from wem_proto.errors import InputError, WemError

T = TypeVar("T")
_Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
_Command: TypeAlias = Callable[[argparse.Namespace], int]

# The keys of a device that `init` takes as options: each one's type, and what it is.
_DEVICE_OPTIONS: dict[str, tuple[Callable[[str], object], str]] = {
    "host": (str, "the device's name or IP address"),
    "port": (str, "its TCP port (502), or a serial port such as /dev/ttyUSB0"),
    "framing": (str, "tcp, or rtu_over_tcp for a transparent serial gateway"),
    "unit_id": (int, "its Modbus address (1)"),
    "baud": (int, "of a serial port (9600)"),
    "parity": (str.upper, "of a serial port: N, E or O (N)"),
    "stop_bits": (int, "of a serial port (1)"),
    "timeout_seconds": (float, "for connecting and for each reply (1)"),
    "connect_pause_seconds": (float, "for a device that needs a pause after connecting"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    # gRPC's own log would repeat, on every attempt, a failure that the uplink reports once.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    _on_signals([signal.SIGTERM], signal.default_int_handler)
    try:
        return int(options.command(options))
    except WemError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return 0 if options.command in (_run, _simulate, _watch) else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="wem-edge", description="The site gateway of the WEM balancing market."
    )
    parser.add_argument("--version", action="version", version=f"wem-edge {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    profiles = _add(commands, _profiles, "List the meter profiles.", file=None)
    _init_options(_add(commands, _init, "Write a new site file from a meter profile."))
    probe = _add(commands, _probe, "Find the point that gives the MW on the panel.")
    read = _add(commands, _read, "Read every point once, writing nothing.")
    watch = _add(commands, _watch, "Show live values, writing nothing.")
    check = _add(commands, _check, "Check the whole site, with a remedy for each failure.")
    run = _add(commands, _run, "Poll, stream and follow instructions.")
    status = _add(commands, _status, "Show the agent's link, clock, spool and troubles.")
    simulate = _add(commands, _simulate, "Serve simulated plants over Modbus.", file=None)
    _probe_options(probe)
    _check_options(check)
    _simulate_options(simulate)
    watch.add_argument("--count", metavar="N", type=int, help="stop after this many polls")
    for command in (profiles, probe, read, watch, check, status, simulate):
        command.add_argument("--json", action="store_true", help="print JSON instead of a table")
    for command in (run, simulate):
        command.add_argument(
            "--clock", metavar="DIR", type=Path, help="for simulations only: follow a stepped clock"
        )
    return parser


def _add(
    commands: _Commands, action: _Command, summary: str, file: str | None = "SITE.toml"
) -> argparse.ArgumentParser:
    name = action.__name__.removeprefix("_")
    command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    command.set_defaults(command=action)
    if file:
        command.add_argument("file", metavar=file, type=Path, help="the site file")
    return command


def _init_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--profile", metavar="NAME", required=True, help="one of `wem-edge profiles`")
    add("--facility", metavar="CODE", required=True, help="as the market knows it")
    add("--coordinator", metavar="HOST:PORT", action="append", help="give it again for a standby")
    add("--credentials", metavar="DIR", type=Path, help="the folder that `wem enrol site` wrote")
    add("--export-sign", choices=("positive", "negative"), help="how the meter shows generation")
    device = command.add_argument_group("the device")
    for key, (kind, about) in _DEVICE_OPTIONS.items():
        name = key.rpartition("_")[2].upper()
        device.add_argument(f"--{key.replace('_', '-')}", metavar=name, type=kind, help=about)


def _probe_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--mw", type=float, required=True, help="what the panel shows now, generation positive")
    add("--address", required=True, help="roughly, or as in the manual: 52, 30053, 400101, 0x34")
    add("--device", metavar="NAME", help="which, if the site has several")
    add("--tolerance-percent", metavar="N", type=float, default=2, help="of the MW (2)")


def _check_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--report", metavar="FILE", type=Path, help="also write the result to this new file")
    add(
        "--test-setpoint", metavar="CODE", help="MOVES PLANT: lower this facility a little and back"
    )
    add("--step-mw", metavar="MW", type=float, help="how far (1%% of max_mw; at most 5%%)")


def _simulate_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="PLANTS.toml", type=Path, nargs="?", help="without it, one thermal plant")
    add("--port", type=int, help="of that one plant (5020; 0 picks a free port)")
    add("--profile", metavar="NAME", help="a meter for that one plant to appear as")
    add("--log", metavar="FILE", type=Path, help="a new file, for each reading and setpoint")


def _run(options: argparse.Namespace) -> int:
    # gRPC brings its own TLS. These two are optional to the standard library, and would load a
    # second OpenSSL for nothing, so this comes before asyncio is first imported.
    for unused in ("ssl", "_hashlib"):
        sys.modules.setdefault(unused, None)  # type: ignore[arg-type]
    from edge_agent.agent import run_agent
    from edge_agent.log import log, start_logging
    from wem_proto.stepped_clock import open_clock

    start_logging()
    _until_signalled(run_agent(options.file, open_clock(options.clock)))
    log.info("stopped")
    return 0


def _read(options: argparse.Namespace) -> int:
    import json

    from edge_agent.site import load_site
    from edge_agent.snapshot import all_good, as_table, take_snapshot

    snapshot = _finish(take_snapshot(load_site(options.file)))
    print(json.dumps(snapshot) if options.json else as_table(snapshot), flush=True)
    return 0 if all_good(snapshot) else 1


def _profiles(options: argparse.Namespace) -> int:
    from edge_agent.commissioning.init import list_profiles

    print(list_profiles(as_json=options.json), flush=True)
    return 0


def _init(options: argparse.Namespace) -> int:
    from edge_agent.commissioning.init import NewSite, init

    given = {key: value for key in _DEVICE_OPTIONS if (value := getattr(options, key)) is not None}
    site = NewSite(
        path=options.file,
        profile=options.profile,
        facility=options.facility,
        device=given,
        coordinators=options.coordinator or [],
        credentials=options.credentials,
        export_sign=options.export_sign,
    )
    print(_finish(init(site)), flush=True)
    return 0


def _probe(options: argparse.Namespace) -> int:
    from edge_agent.commissioning.matching import Panel
    from edge_agent.commissioning.probe import probe

    panel = Panel(options.mw, options.tolerance_percent)
    result = _finish(probe(options.file, options.device, options.address, panel))
    print(result.as_json() if options.json else result.as_text(), flush=True)
    return 0 if result.matches else 1


def _watch(options: argparse.Namespace) -> int:
    from edge_agent.commissioning.watch import watch

    _finish(watch(options.file, options.count, as_json=options.json))
    return 0


def _status(options: argparse.Namespace) -> int:
    from edge_agent.commissioning.overview import show_status

    return 0 if _finish(show_status(options.file, as_json=options.json)) else 1


def _check(options: argparse.Namespace) -> int:
    from edge_agent.commissioning.check import Check

    check = Check(options.file, options.test_setpoint, options.step_mw)
    # A setpoint under test is put back even if the technician's connection drops.
    work = check.run(options.report, as_json=options.json)
    _until_signalled(work, signal.SIGHUP)
    return 0 if check.passed else 1


def _simulate(options: argparse.Namespace) -> int:
    from edge_agent.simulator import bench_plant, load_plants, simulate
    from wem_proto.stepped_clock import open_clock

    if options.file is None:
        plants = bench_plant(options.port, options.profile)
    elif options.port is None and options.profile is None:
        plants = load_plants(options.file)
    else:
        raise InputError("With a file, give each plant's port and profile in the file.")
    clock = open_clock(options.clock)
    _until_signalled(simulate(plants, clock, as_json=options.json, log_file=options.log))
    return 0


def _finish(work: Coroutine[None, None, T]) -> T:
    import asyncio

    return asyncio.run(work)


def _until_signalled(work: Coroutine[None, None, None], *more: signal.Signals) -> None:
    import asyncio

    numbers = (signal.SIGINT, signal.SIGTERM, *more)

    async def supervised() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(work)

        def stop(number: int, frame: object) -> None:
            # Ctrl-C and a parent's SIGTERM often both arrive. One must not cut the other short.
            _on_signals(numbers, signal.SIG_IGN)
            if not loop.is_closed():
                loop.call_soon_threadsafe(task.cancel)

        _on_signals(numbers, stop)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(supervised())


def _on_signals(numbers: Sequence[signal.Signals], handler: "signal._HANDLER") -> None:
    """Signals belong to the main thread. On another, they are the caller's to handle."""
    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            signal.signal(number, handler)
