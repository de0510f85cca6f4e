"""What the demo can play. Each does to the plant, the link or the market what life would."""

import tempfile
from collections.abc import Awaitable, Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from coordinator.client import checked
from coordinator.demo import heatwave, island
from coordinator.demo.rig import STEP_MS, Rig
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS
from wem_proto.report_pb2 import TimeRange
from wem_proto.security_pb2 import SetConstraintRequest

_REMOTE_REGISTER, _TRIP_REGISTER = 102, 110


class Act(NamedTuple):
    minute: int  # from the start of the first interval. It is played a step before.
    news: str
    play: Callable[[Rig], Awaitable[None]]

    @property
    def time_ms(self) -> int:
        return island.FIRST_INTERVAL_MS + self.minute * MINUTE_MS - STEP_MS


async def _mute_harbour(rig: Rig) -> None:
    rig.absent.add("harbour")
    rig.links["harbour"].silence(upstream_only=True)


async def _cut_harbour(rig: Rig) -> None:
    # Only the site's own log can show that it has what it cannot acknowledge.
    await rig.until_logged("harbour", "HARBOUR_G2 instruction 2 ")
    await rig.links["harbour"].cut()
    await rig.until_disconnected("harbour")


async def _mend_harbour(rig: Rig) -> None:
    rig.links["harbour"].open = True
    rig.absent.remove("harbour")


async def _limit_line(rig: Rig) -> None:
    terms = [
        SetConstraintRequest.Term(facility=code, coefficient="1")
        for code in ("QUARRY_CCGT", "MILL_COGEN")
    ]
    request = SetConstraintRequest(
        name="EAST_LINE",
        terms=terms,
        limit_kw=125_000,
        range=TimeRange(from_ms=island.FIRST_INTERVAL_MS + INTERVAL_MS),
        reason="a circuit is out for repair",
    )
    await checked(rig.client.security.SetConstraint(request))


async def _offer_lfas(rig: Rig) -> None:
    with tempfile.TemporaryDirectory() as folder:
        island.write_lfas(Path(folder))
        await rig.client.load(Path(folder))


SCENARIOS: dict[str, tuple[Act, ...]] = {
    "cannot-comply": (
        Act(
            13,
            "The mill switches to local control.",
            lambda rig: rig.write("MILL_COGEN", _REMOTE_REGISTER, 0),
        ),
        Act(
            40,
            "The mill switches back to remote.",
            lambda rig: rig.write("MILL_COGEN", _REMOTE_REGISTER, 1),
        ),
    ),
    "cut-link": (
        Act(15, "The harbour's link begins to lose all that the site sends.", _mute_harbour),
        Act(16, "The harbour's link is cut.", _cut_harbour),
        Act(34, "The harbour's link is mended.", _mend_harbour),
    ),
    "refusal": (
        Act(44, "The quarry's gateway loses power.", lambda rig: rig.stop_agent("quarry")),
        Act(62, "The quarry's gateway starts again.", lambda rig: rig.start_agent("quarry")),
    ),
    "trip": (Act(70, "HARBOUR_G2 trips.", lambda rig: rig.write("HARBOUR_G2", _TRIP_REGISTER, 1)),),
    "line-limit": (Act(5, "From 17:00 the east line can carry only 125 MW.", _limit_line),),
    "lfas": (Act(-16, "The quarry and the mill offer load following.", _offer_lfas),),
    # These are a market of their own, and need no act.
    **dict.fromkeys(heatwave.RULES, ()),
}
_SETS = {
    "faults": ("cannot-comply", "cut-link", "refusal", "trip"),
    "security": ("line-limit", "lfas"),
}


def acts_of(names: Iterable[str], intervals: int) -> list[Act]:
    wanted = {each for name in names for each in _SETS.get(name, [name])}
    if unknown := wanted - SCENARIOS.keys():
        choices = ", ".join([*SCENARIOS, *_SETS])
        raise InputError(f"There is no scenario {min(unknown)!r}. Choose from {choices}.")
    least = 3 if wanted.intersection(_SETS["faults"]) else 2
    if wanted and intervals < least:
        raise InputError(f"That scenario takes at least {least} intervals.")
    return sorted((act for name in wanted for act in SCENARIOS[name]), key=lambda act: act.minute)
