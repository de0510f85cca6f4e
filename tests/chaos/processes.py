"""The campaign's processes, which it can kill, freeze and start again."""

import multiprocessing
import os
import signal
from contextlib import suppress

from tests.chaos.clock import FastClock
from tests.chaos.launcher import PRELOADED, launch
from tests.support import until

_forks = multiprocessing.get_context("forkserver")


def warm_up():
    """Returns once the imports are done, so that the market's clock need not run meanwhile."""
    _forks.set_forkserver_preload(PRELOADED)
    (first := _forks.Process()).start()
    first.join()
    first.close()


class Process:
    def __init__(self, name, argv, folder, pace, sabotage=None):
        self.name, self.log = name, folder / f"{name}.log"
        self.clock = FastClock(pace, clock_file := folder / f"{name}.clock")
        self._arguments = [*map(str, argv)], self.log, pace, clock_file, sabotage
        self._running, self.frozen = None, False
        self.log.touch()

    @property
    def pid(self):
        """None unless it is alive."""
        return self._running.pid if self._running and self._running.is_alive() else None

    @property
    def status(self):
        """None unless it has exited unasked."""
        return self._running and self._running.exitcode

    def said(self):
        return self.log.read_text(errors="replace")

    def start(self):
        self.kill()
        self._running = _forks.Process(target=launch, args=self._arguments)
        self._running.start()

    def signal(self, number):
        self.frozen = number == signal.SIGSTOP
        if pid := self.pid:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def kill(self):
        if self._running:
            self.signal(signal.SIGKILL)
            self._running.join()
            self._running.close()
        self._running = None

    async def finish(self, seconds=60):
        """Waits for it to exit, and gives its status."""
        await until(lambda: not self.pid, f"{self.name} to exit", seconds)
        status = self.status
        self.kill()
        return status
