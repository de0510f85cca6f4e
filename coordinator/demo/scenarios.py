"""Faults that the demo can play. Each does to the plant or the link what life would."""

from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple

from coordinator.demo import island
from coordinator.demo.rig import STEP_MS, Rig
from wem_proto.errors import InputError
from wem_proto.market_time import MINUTE_MS

LEAST_INTERVALS = 3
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


SCENARIOS = {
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
}


def acts_of(names: Iterable[str], intervals: int) -> list[Act]:
    wanted = {each for name in names for each in (SCENARIOS if name == "faults" else [name])}
    if unknown := wanted - SCENARIOS.keys():
        raise InputError(
            f"There is no scenario {min(unknown)!r}. Choose {', '.join(SCENARIOS)} or faults."
        )
    if wanted and intervals < LEAST_INTERVALS:
        raise InputError(f"A scenario takes at least {LEAST_INTERVALS} intervals.")
    return sorted((act for name in wanted for act in SCENARIOS[name]), key=lambda act: act.minute)
