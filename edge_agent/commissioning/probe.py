"""`wem-edge probe`: read around an address, and show what gives the MW on the panel."""

import asyncio
import json
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import ConfigDict, Field

from edge_agent.commissioning.matching import (
    FACTOR_OFFSETS,
    Match,
    Panel,
    Place,
    Replies,
    find_matches,
    places_near,
)
from edge_agent.commissioning.toml_text import assignment
from edge_agent.devices import Device
from edge_agent.modbus import Connection, DeviceError, NoReplyError, open_connections
from edge_agent.registers import Words
from edge_agent.settings import Name, Table, read_toml, suggest, validate
from edge_agent.site import Site
from edge_agent.status import ask_agent
from edge_agent.table import format_table
from wem_proto.errors import InputError, WemError

# A match by chance seldom lasts once the low digits have moved.
_FURTHER_POLLS = 2
_PAUSE_SECONDS = 0.2
# Some devices meet a wrong address with silence, and each silence costs a timeout.
_SILENCES_TO_GIVE_UP = 6

_AMBIGUOUS = (
    "Ambiguous: each of these gives the panel's MW just now, and the first is only the likeliest. "
    "To settle it, look up the type and word order in the manual, or probe again at a very "
    "different output and keep what is on both lists. With steady output and a panel that shows "
    "more digits, a smaller --tolerance-percent also narrows it."
)
_HUGE = "That is more than any generating unit gives. If the panel shows kW, divide by 1,000."
_REVERSED = "The device shows the opposite sign to the panel, so the scale is negative."
_UNSIGNED = "The unsigned type reads the same just now. Use it if the manual says unsigned."
_NOTHING = (
    "Nothing near that address gives the panel's MW. Check the address, and that the panel shows "
    "MW and not kW. If the output is moving, raise --tolerance-percent. If the registers hold "
    "secondary values, divide --mw by the CT and VT ratios, and multiply the scale found by them."
)


class _Devices(Table):
    """As much of a site file as there need be before it has any point."""

    model_config = ConfigDict(extra="ignore")

    state_dir: Annotated[str, Field(pattern=r"^[^\x00]+$")] = Site.model_fields["state_dir"].default
    devices: Annotated[dict[Name, Device], Field(min_length=1)]


@dataclass(frozen=True)
class Result:
    device: str
    matches: list[Match]
    replies: Replies

    def as_json(self) -> str:
        matches = [
            {"point": self._keys(m), "mw": m.mw, "line": self._line(m)} for m in self.matches
        ]
        return json.dumps({"matches": matches, "ambiguous": len(matches) > 1, "notes": self._notes})

    def as_text(self) -> str:
        notes = [textwrap.fill(note, 100) for note in self._notes]
        if not self.matches:
            return "\n\n".join([self._registers(), *notes])
        if len(self.matches) == 1:
            found = f"One point matches, and reads {self.matches[0].mw:.7g} MW."
        else:
            rows = [(f"{m.mw:.7g}", self._line(m)) for m in self.matches]
            found = format_table(("MW", "point"), rows)
        paste = f"Paste this under the facility:\n{self._line(self.matches[0])}"
        return "\n\n".join([found, *notes, paste])

    @property
    def _notes(self) -> list[str]:
        if not self.matches:
            return [_NOTHING]
        best = self.matches[0]
        applies = {
            _AMBIGUOUS: len(self.matches) > 1,
            _HUGE: abs(best.mw) > 2000,
            _REVERSED: best.scale < 0,
            _UNSIGNED: best.type.startswith("int") and best.mw * best.scale > 0,
        }
        return [note for note, wanted in applies.items() if wanted]

    def _keys(self, match: Match) -> dict[str, object]:
        return {"device": self.device, **match.keys}

    def _line(self, match: Match) -> str:
        return assignment("terminal_mw", self._keys(match))

    def _registers(self) -> str:
        held = {
            (place.table, address): word
            for (place, _), polls in self.replies.items()
            for address, word in enumerate(polls[-1], place.address)
        }
        rows = [(t, str(a), f"0x{word:04X}", str(word)) for (t, a), word in sorted(held.items())]
        return format_table(("table", "address", "hex", "decimal"), rows)


async def probe(site_file: Path, device: str | None, address: str, panel: Panel) -> Result:
    groups = places_near(address)
    site = validate(_Devices, read_toml(site_file), site_file)
    name = _chosen(device, list(site.devices))
    if await ask_agent(site_file.parent / site.state_dir):
        raise WemError("The agent is running, and a second client could disturb it. Stop it first.")
    costs = {place: cost for group in reversed(groups) for place, cost in group.items()}
    with open_connections({name: site.devices[name]}) as connections:
        survey = _Survey(connections[name])
        for group in groups:
            await survey.explore(list(group))
        if not survey.replies:
            raise WemError(survey.failure(name, address))
        await survey.confirm(find_matches(survey.replies, costs, panel))
    return Result(name, find_matches(survey.replies, costs, panel), survey.replies)


def _chosen(device: str | None, names: list[str]) -> str:
    if device is None and len(names) > 1:
        raise InputError(f"The site has several devices. Give --device: {', '.join(names)}.")
    if device is not None and device not in names:
        raise InputError(f"The site has no device {device!r:.60}; {suggest(device, names)}")
    return device or names[0]


class _Survey:
    """Asks for each value alone, as the agent would: many devices refuse a hole or half a float."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._errors: list[DeviceError] = []
        self.replies: dict[tuple[Place, int], list[Words]] = {}

    async def explore(self, places: list[Place]) -> None:
        """The likeliest places come first, so they are tried before giving up."""
        replies, errors = len(self.replies), len(self._errors)
        requests = [(place, count) for count in (2, 1, 4) for place in places]
        for place, count in sorted(requests, key=lambda request: request[0] not in places[:2]):
            await self._read(place, count)
            silences = sum(isinstance(error, NoReplyError) for error in self._errors[errors:])
            if len(self.replies) == replies and silences >= _SILENCES_TO_GIVE_UP:
                return

    async def confirm(self, matches: list[Match]) -> None:
        places = {match.place for match in matches}
        wanted = [request for request in self.replies if request[0] in places]
        wanted += [
            (Place(match.place.table, match.place.address + offset), 1)
            for match in matches
            if match.type == "int16"
            for offset in FACTOR_OFFSETS
        ]
        for _ in range(_FURTHER_POLLS if wanted else 0):
            await asyncio.sleep(_PAUSE_SECONDS)
            for request in dict.fromkeys(wanted):
                await self._read(*request)

    def failure(self, name: str, address: str) -> str:
        answered = [error for error in self._errors if not isinstance(error, NoReplyError)]
        if answered:
            return (
                f"{name} refused every register near {address.strip()}: {answered[0]}. "
                "Check the address and the unit_id."
            )
        return f"{name}: {self._errors[0]}. Check its settings in the site file, and its wiring."

    async def _read(self, place: Place, count: int) -> None:
        span = range(place.address, place.address + count)
        if span[-1] > 0xFFFF:
            return
        try:
            words = await self._connection.read(place.table, span)
        except DeviceError as error:
            self._errors.append(error)
        else:
            self.replies.setdefault((place, count), []).append(words)
