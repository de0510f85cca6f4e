"""Filling the templates. All that they are given is escaped."""

import json
import re
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from coordinator import terminal
from coordinator.sections import records
from wem_proto.errors import WemError
from wem_proto.report_pb2 import Column, Report, Section

STATIC = {"site.css": "text/css", "site.js": "text/javascript", "plotly.js": "text/javascript"}
_ISO_TIME = re.compile(r"\b2\d{3}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{3})?\+08:00")
_MONEY = ("_amount", "payment", "refund")


class Listing:
    """A report's section, as the templates want it."""

    def __init__(self, section: Section) -> None:
        self.section, self.rows, self.single = section, records(section), section.single
        self.title = terminal.heading(section.name)
        self.names = [column.name for column in section.columns]
        self.numeric = {c.name for c in section.columns if c.type == Column.NUMBER}
        self.times = {c.name for c in section.columns if c.type == Column.TIME}


def listings(report: Report) -> dict[str, Listing]:
    return {section.name: Listing(section) for section in report.sections}


def heading(name: str) -> str:
    """With its unit."""
    if name.endswith(_MONEY):
        return f"{terminal.heading(name.removesuffix('_amount'))} $"
    return terminal.heading(name) + " $/MWh" * ("price" in name.split("_"))


def shown(value: object) -> str:
    match value:
        case None:
            return "\N{EN DASH}"
        case bool():
            return "yes" if value else "no"
        case Decimal():
            return f"{value:,}"
    return str(value)


def tenths(value: Decimal | None, sign: str = "") -> str:
    return shown(None) if value is None else format(value, f"{sign}z.1f")


def when(text: str | None, form: str = "") -> str:
    if not text:
        return shown(None)
    moment = datetime.fromisoformat(text)
    return moment.strftime(form or f"%-d %b %H:%M{':%S' * bool(moment.second)}")


def prose(text: str) -> str:
    """With its times as the rest of the page has them."""
    with suppress(ValueError):  # someone typed a time that there is not
        return _ISO_TIME.sub(lambda found: when(found[0]), text)
    return text


def words(value: str | None) -> str:
    return shown(value).replace("_", " ")


@cache
def static(name: str) -> bytes:
    if name != "plotly.js":
        return (files("coordinator.web") / "static" / name).read_bytes()
    # Found without importing Plotly's Python, which is not used.
    if (found := find_spec("plotly")) is None or found.origin is None:
        raise WemError("The package plotly is missing. Install the project again.")
    return Path(found.origin).with_name("package_data").joinpath("plotly.min.js").read_bytes()


@cache
def _environment() -> Environment:
    made = Environment(
        loader=PackageLoader("coordinator.web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    made.filters.update(
        heading=heading, prose=prose, shown=shown, tenths=tenths, when=when, words=words
    )
    made.filters["json"] = lambda value: json.dumps(value, separators=(",", ":"))
    return made


def render(template: str, **values: Any) -> str:
    return _environment().get_template(f"{template}.html").render(values)
