import asyncio
import json
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass

import pytest

from edge_agent.cli import main
from edge_agent.simulator import bench_plant, simulate
from tests.support import until
from wem_proto.clock import SystemClock


@dataclass
class Done:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def wem_edge(capsys, tmp_path, monkeypatch):
    """Runs the command in a thread, in the test's folder, while the test's servers go on."""
    monkeypatch.chdir(tmp_path)

    async def call(*arguments):
        capsys.readouterr()
        status = await asyncio.to_thread(main, list(map(str, arguments)))
        return Done(status, *capsys.readouterr())

    return call


@pytest.fixture
async def bench(capsys):
    """Starts the default plant as a meter, and gives its port."""

    async def stop(task):
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    async def start(profile):
        task = asyncio.create_task(simulate(bench_plant(0, profile), SystemClock(), as_json=True))
        stack.push_async_callback(stop, task)
        return json.loads(await until(lambda: capsys.readouterr().out))["BENCH"]["port"]

    async with AsyncExitStack() as stack:
        yield start
