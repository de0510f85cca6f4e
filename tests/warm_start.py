"""Runs a command in a fork of a process that has already imported its libraries.

Those imports are most of what a short command costs. Each run is still a process of its own, which
imports the project's modules when the command asks for them and exits as Python always does.
"""

import atexit
import gc
import json
import math
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryFile

_ENTRY = {"wem": "coordinator.cli", "wem-edge": "edge_agent.cli"}
_PRELOADED = {
    "wem": ["coordinator.cli.app", "cryptography.x509", "numpy"],
    "wem-edge": ["asyncio", "edge_agent.cli", "pymodbus.client"],
}
_ENV = dict(os.environ)
_starting = threading.Lock()


def _read_at_start(env):
    """Any variable might be, but for the product's own and pytest's."""
    return {name: text for name, text in env.items() if not name.startswith(("WEM_", "PYTEST_"))}


def can_run(program, env=None, cwd=None, **others):
    if sys.platform != "linux" or program not in _ENTRY or others:
        return False
    return _read_at_start(os.environ if env is None else env) == _read_at_start(_ENV)


def run(program, argv, timeout, env=None, cwd=None):
    """As `subprocess.run`, with its output captured as text."""
    folder = str(Path(cwd or ".").resolve(strict=True))
    request = [argv, dict(os.environ if env is None else env), folder, timeout]
    ours, theirs = socket.socketpair()
    with ours, TemporaryFile("w+") as out, TemporaryFile("w+") as err:
        with theirs:
            files = [out.fileno(), err.fileno(), theirs.fileno()]
            socket.send_fds(
                _server(program), [json.dumps(request, default=os.fspath).encode()], files
            )
        status = ours.recv(16)
        assert status, f"{program} could not be imported: see the captured stderr"
        if int(status) == -signal.SIGALRM:
            raise subprocess.TimeoutExpired(argv, timeout)
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(argv, int(status), out.read(), err.read())


def _server(program):
    with _starting:
        return _start(program)


@cache
def _start(program):
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", __file__, program],
            stdin=theirs,
            stdout=subprocess.DEVNULL,
            env=_ENV,
        )
    atexit.register(process.wait)
    atexit.register(ours.close)
    return ours


def _preload(program):
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # as each command does before it imports gRPC
    for name in _PRELOADED[program]:
        import_module(name)
    import_module("pydantic").TypeAdapter(int)
    gc.freeze()


def _next_request():
    """Returns only in a new process, whose parent waits to report its exit status."""
    with socket.socket(fileno=os.dup(0)) as requests:
        while True:
            request, files, _, _ = socket.recv_fds(requests, 1 << 20, 3)
            with suppress(ChildProcessError):
                while os.waitpid(-1, os.WNOHANG if request else 0)[0]:
                    pass
            if not request:
                os._exit(0)
            if not os.fork():
                break
            for file in files:
                os.close(file)
    if child := os.fork():
        with suppress(OSError):
            os.write(files[2], b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        os._exit(0)
    os.close(files[2])
    for number, file in enumerate([os.open(os.devnull, os.O_RDONLY), *files[:2]]):
        os.dup2(file, number)
        os.close(file)
    return json.loads(request)


def _serve(program):
    _preload(program)
    sys.argv, env, cwd, timeout = _next_request()
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    signal.alarm(math.ceil(timeout))
    sys.exit(import_module(_ENTRY[program]).main())


if __name__ == "__main__":
    _serve(sys.argv[1])
