"""Helpers shared by all the tests."""

import asyncio
import inspect
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from tests import warm_start

SCRIPTS = Path(sys.executable).parent


def command(program, *args):
    """The argument list that runs an installed command, `wem` or `wem-edge`."""
    return [str(SCRIPTS / program), *map(str, args)]


def run(program, *args, timeout=120, **options):
    """Run a command to its end. Whatever went wrong, it must not show a traceback."""
    argv = command(program, *args)
    if warm_start.can_run(program, **options):
        done = warm_start.run(program, argv, timeout, **options)
    else:
        done = subprocess.run(argv, capture_output=True, text=True, timeout=timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextmanager
def running(program, *args, log):
    """A command in the background, with its output appended to the file `log`."""
    with Path(log).open("ab") as output:
        process = subprocess.Popen(command(program, *args), stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        finally:
            process.kill()


async def until(condition, what="the condition", timeout=30):
    """Wait for a condition, plain or async, to give something true, and return that."""
    deadline = time.monotonic() + timeout
    while True:
        result = condition()
        if inspect.isawaitable(result):
            result = await result
        if result:
            return result
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        await asyncio.sleep(0.01)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
