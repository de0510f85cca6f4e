"""Each of the control room's commands, from its arguments to its JSON."""

import asyncio
import json
import shlex

from tests.coordinator.live.harness import demand
from tests.support import run


async def test_a_shift_by_command(live, site):
    async def wem(line, shown="--json"):
        arguments = [*shlex.split(f"{line} {shown}"), "--home", str(live.home.folder)]
        done = await asyncio.to_thread(run, "wem", *arguments)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout) if shown else done.stdout + done.stderr

    await live.load(demand=demand("09:30", 320, 320))
    await site.read(COAL=200, GAS=20, WIND=60)
    await live.tick("09:15")
    assert (await wem("instructions confirm COAL"))[0]["state"] == "received"
    answered = await wem("instructions cannot-comply GAS --mw 40 --ramp 4 --reason burner")
    assert [(row["target_mw"], row["ramp_mw_per_min"]) for row in answered] == [(60, 6), (40, 4)]
    [told] = await wem("instruct GAS --target 35.5 --at '2026-03-02 10:00' --voice --reason test")
    assert (told["start"], told["target_mw"]) == ("2026-03-02T10:00:00+08:00", 35.5)
    assert [r["available_mw"] for r in await wem("limit COAL --mw 150 --reason leak")] == [150]
    assert await wem("restore COAL --reason mended") == []
    [advisory] = await wem("advisories issue fuel '[bold]Gas is short' --to '2026-03-02 12:00'")
    assert "[bold]Gas is short" in await wem("advisories list", shown="")
    assert (await wem(f"advisories withdraw {advisory['number']} --reason over"))[0]["withdrawn"]

    await live.accept_all()
    await live.tick("09:40")
    await site.read(COAL=180, GAS=40, WIND=60)
    assert (await wem("rebalance --hold COAL --reason mill"))[0]["target_mw"] == 180
    declared = await wem("events declare trip --at '2026-03-02 09:35:07' --reason seen")
    assert declared["events"][0]["time"] == "2026-03-02T09:35:07+08:00"
    assert "withdrawn" in await wem("events withdraw 1 --reason mistaken", shown="")

    await live.accept_all()
    await site.summarise("09:30", COAL=180, GAS=40, WIND=60)
    await live.tick("10:00")
    interval = "--interval '2026-03-02 09:30' --reason checked"
    assert (await wem(f"substitute WIND --eoi 55 {interval}"))[0]["eoi_basis"] == "substituted"
    assert [tag["kind"] for tag in await wem("tags list --facility GAS")] == ["cannot_comply"]
    assert [tag["lifted"] for tag in await wem(f"tags lift GAS {interval}")] == ["checked"]
