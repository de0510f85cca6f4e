"""`wem-edge init` and `wem-edge profiles`: a new site file, from a meter profile."""

import json
import os
import shlex
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from edge_agent.commissioning import sunspec
from edge_agent.commissioning.files import new_file
from edge_agent.commissioning.profiles import BENCH_PORT, PROFILES, Keys, Profile, find_profile
from edge_agent.commissioning.toml_text import assignment, toml_key
from edge_agent.modbus import open_connections
from edge_agent.settings import validate
from edge_agent.site import Site
from edge_agent.table import format_table, printable
from wem_proto.errors import InputError

_DEVICE = "meter"
_MODBUS_PORT = 502

_CONTROL_HINT = """
# To follow instructions, add the plant controller under [devices] and fill these in.
# setpoint_mw = { device = "controller", table = "holding", address = 0, type = "float32" }
# max_mw = 10
# max_ramp_mw_per_min = 1"""


@dataclass(frozen=True)
class NewSite:
    path: Path
    profile: str
    facility: str
    device: Keys
    coordinators: list[str]
    credentials: Path | None
    export_sign: str | None


def list_profiles(*, as_json: bool) -> str:
    header = ("profile", "device", "source")
    rows = [(name, profile.device, profile.source) for name, profile in PROFILES.items()]
    if as_json:
        return json.dumps([dict(zip(header, row, strict=True)) for row in rows])
    footnotes: dict[str, list[str]] = {}
    for name, _, source in rows:
        footnotes.setdefault(source, []).append(name)
    notes = (f"{', '.join(names)}:\n  {source}" for source, names in footnotes.items())
    return "\n\n".join([format_table(header[:2], [row[:2] for row in rows]), *notes])


async def init(new: NewSite) -> str:
    """Write the file, and say what to do next."""
    profile, device, coordinator = find_profile(new.profile), _device(new), _coordinator(new)
    site = _validated(new, device, coordinator)
    with new_file(new.path) as write:
        choices, notes = [profile.points], []
        if profile.sunspec:
            with open_connections(site.devices) as connections:
                models = await sunspec.discover(connections[_DEVICE], profile.sunspec)
            choices = [model.points(sunspec.LAYOUTS[profile.sunspec]) for model in models]
            notes = [f"Found SunSpec model {m.id} at holding register {m.address}." for m in models]
            if len(models) > 1:
                notes.append("The first is in use. The others are in the file as comments.")
        sign = new.export_sign or profile.export_sign
        if profile.sunspec or profile.points:
            notes.append(_sign_note(sign))
        parts = (_head(profile), _coordinator_text(new, coordinator), _device_text(device))
        write("\n\n".join([*parts, _facility_text(new, profile, choices, sign)]) + "\n")
    lines = [f"Wrote {new.path}.", *notes, profile.source, _next_step(new, choices[0])]
    return "\n".join(map(printable, lines))


def _device(new: NewSite) -> Keys:
    simulated = new.profile == "simulator"
    port = str(new.device.get("port", BENCH_PORT if simulated else _MODBUS_PORT))
    if not (port.isascii() and port.isdigit() and len(port) < 10):
        return new.device
    if "host" not in new.device and not simulated:
        raise InputError("Say where the device is: --host ADDRESS, or --port /dev/ttyUSB0.")
    return {"host": "127.0.0.1", **new.device, "port": int(port)}


def _coordinator(new: NewSite) -> Keys:
    credentials = "credentials"
    if new.credentials is not None:
        # The option is relative to where the command is run, and the key to the file.
        relative = os.path.relpath(new.credentials.resolve(), new.path.parent.resolve())
        credentials = str(new.credentials) if new.credentials.is_absolute() else relative
    addresses = new.coordinators or ["coordinator.example:7443"]
    return {"address": addresses if addresses[1:] else addresses[0], "credentials": credentials}


def _validated(new: NewSite, device: Keys, coordinator: Keys) -> Site:
    """Hold the options to the site file's rules, before any device is asked for its points."""
    point = {"device": _DEVICE, "table": "input", "address": 0, "type": "int16"}
    document = {
        "coordinator": coordinator,
        "devices": {_DEVICE: device},
        "facilities": {new.facility: {"terminal_mw": point}},
    }
    return validate(Site, document, Path("the options"))


def _head(profile: Profile) -> str:
    return f"""{_comment(f"{profile.device}. {profile.source}")}
# Paths are relative to this file. After any change, run `wem-edge check` on it.

poll_seconds = 1
state_dir = "state"  # Readings wait here until the coordinator has them."""


def _coordinator_text(new: NewSite, coordinator: Keys) -> str:
    lines = ["[coordinator]", *(assignment(key, value) for key, value in coordinator.items())]
    lines[-1] += "  # The folder that `wem enrol site` wrote."
    if not new.coordinators:
        lines = [f"# {line}" for line in ("Fill this in before `wem-edge run`.", *lines)]
    return "\n".join(lines)


def _device_text(device: Keys) -> str:
    keys = device if "unit_id" in device else device | {"unit_id": 1}
    return "\n".join([f"[devices.{_DEVICE}]", *(assignment(*each) for each in keys.items())])


def _facility_text(
    new: NewSite, profile: Profile, choices: list[dict[str, Keys]], sign: str
) -> str:
    lines = [f"[facilities.{toml_key(new.facility)}]"]
    if choices[0]:
        lines += ["# Addresses are zero-based, and scale turns the raw value into MW."]
        lines += [_comment(_sign_note(sign)), *_point_lines(choices[0], sign)]
    else:
        lines += ["# Paste here the terminal_mw line that `wem-edge probe` prints."]
    for points in choices[1:]:
        lines += ["# The device also has:", *(f"# {line}" for line in _point_lines(points, sign))]
    if profile.limits:
        lines += ["# No instruction overrides these."]
        return "\n".join([*lines, *(assignment(*limit) for limit in profile.limits.items())])
    return "\n".join([*lines, _CONTROL_HINT])


def _point_lines(points: dict[str, Keys], sign: str) -> list[str]:
    def signed(name: str, keys: Keys) -> Keys:
        if name == "terminal_mw" and sign == "negative":
            return keys | {"scale": -cast(float, keys.get("scale", 1))}
        return keys

    return [assignment(n, {"device": _DEVICE, **signed(n, keys)}) for n, keys in points.items()]


def _sign_note(sign: str) -> str:
    return (
        f"The device is taken to show generation as {sign}. "
        "If terminal_mw reads negative while generating, change the sign of its scale."
    )


def _next_step(new: NewSite, points: dict[str, Keys]) -> str:
    path = shlex.quote(str(new.path))
    if not points:
        return f"Next: wem-edge probe {path} --mw PANEL_MW --address REGISTER"
    return f"Next: wem-edge {'check' if new.coordinators else 'read'} {path}"


def _comment(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="# ")
