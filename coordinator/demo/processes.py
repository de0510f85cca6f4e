"""The demo's child processes. None outlives it."""

import asyncio
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from wem_proto.errors import WemError

_PACKAGES = {"wem": "coordinator", "wem-edge": "edge_agent"}
_STOP_SECONDS = 10


class Processes:
    def __init__(self, logs: Path) -> None:
        logs.mkdir()
        self._logs = logs
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, program: str, *arguments: object) -> None:
        # -P keeps the working folder off the import path, as an installed command does.
        command = [sys.executable, "-P", "-m", _PACKAGES[program], *map(str, arguments)]
        with self.log(name).open("ab") as log, self.output(name).open("wb") as output:
            # In its own session, so that Ctrl-C reaches the demo alone, which stops it in order.
            self._running[name] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=log, start_new_session=True
            )

    def kill(self, name: str) -> None:
        process = self._running.pop(name)
        process.kill()
        process.wait()

    def output(self, name: str) -> Path:
        return self._logs / f"{name}.out"

    def check(self) -> None:
        for name, process in self._running.items():
            if process.poll() is not None:
                tail = "\n".join(self.log(name).read_text(errors="replace").splitlines()[-15:])
                raise WemError(
                    f"The demo's {name} stopped with status {process.returncode}:\n{tail}"
                )

    async def stop_all(self) -> None:
        for process in self._running.values():
            process.terminate()
        try:
            for process in self._running.values():
                with suppress(subprocess.TimeoutExpired):
                    await asyncio.to_thread(process.wait, _STOP_SECONDS)
        finally:
            for process in self._running.values():
                process.kill()
                process.wait()

    def log(self, name: str) -> Path:
        return self._logs / f"{name}.log"
