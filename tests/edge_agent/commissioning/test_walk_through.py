"""The manual's bench walk-through, command for command, on free ports and a faster poll."""

import asyncio
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.support import free_port, run, running, until

MANUAL = Path(__file__).parents[3] / "docs" / "commissioning.md"
READY = {"simulate": "127.0.0.1:", "serve": "127.0.0.1:", "run": "connected as"}


def commands():
    script = "".join(re.findall(r"```sh\n(.*?)```", MANUAL.read_text(), re.DOTALL))
    ports = {"5020": str(free_port()), "7443": str(free_port())}
    return re.sub("5020|7443", lambda port: ports[port[0]], script).splitlines()


async def start(stack, program, *arguments):
    log = Path(f"{arguments[0]}.log")
    stack.enter_context(running(program, *arguments, log=log))
    await until(lambda: READY[arguments[0]] in log.read_text(), log)


async def test_from_nothing_to_a_site_that_streams_and_follows(wem_edge):
    async def healthy():
        return (await wem_edge("status", "site.toml")).status == 0

    async def at_target():
        facility = (await wem_edge("status", "site.toml", "--json")).json["facilities"]["GT1"]
        return abs(facility["points"]["terminal_mw"]["value"] - 43) < 0.1

    def streamed():
        run("wem", "export", "samples", "--facility", "GT1", "--out", "s.csv", "--home", "market")
        return Path("s.csv").read_text().count(",good,") >= 3

    with ExitStack() as stack:
        for line in commands():
            program, *arguments = shlex.split(line)
            if line.endswith("&"):
                await start(stack, program, *arguments[:-1])
            elif line == "wem-edge status site.toml":
                await until(healthy, "a healthy agent")
            elif program == "wem-edge":
                done = await wem_edge(*arguments)
                assert done.status == 0, (line, done)
                if arguments[0] == "init":
                    site = Path("site.toml")
                    site.write_text(site.read_text().replace("seconds = 1", "seconds = 0.4"))
            elif program == "wem":
                done = await asyncio.to_thread(run, program, *arguments)
                assert done.returncode == 0, (line, done)
            else:
                subprocess.run(line, shell=True, check=True)
        await until(at_target, "the instructed output")
        beside = await wem_edge("check", "site.toml", "--test-setpoint", "GT1")
        assert re.findall("FAIL  .*", beside.out) == [
            "FAIL  GT1 setpoint test: refused while the agent is running"
        ]
        assert Path("run.log").read_text().count("connected as") == 1
        await until(streamed, "three good samples in the store")
    assert "pass  GT1 setpoint test" in Path("commissioned.txt").read_text()
    stopped = await wem_edge("status", "site.toml")
    assert (stopped.status, "records unsent" in stopped.out) == (1, True)


def test_the_agent_loads_nothing_of_commissioning():
    code = "import sys, edge_agent.cli, edge_agent.agent; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "edge_agent.agent" in loaded
    assert "edge_agent.commissioning" not in loaded
