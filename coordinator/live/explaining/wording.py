"""Figures as an operator would read them aloud."""

from collections.abc import Iterable

from coordinator.live.reports import section
from wem_proto.market_time import to_datetime
from wem_proto.report_pb2 import Section
from wem_proto.units import format_dollars, format_mw


def mw(kw: int) -> str:
    return f"{format_mw(kw).rstrip('0').rstrip('.')} MW"


def mwh(kwh: int) -> str:
    return f"{mw(kwh)}h"


def dollars(cents: int) -> str:
    return f"{'-' if cents < 0 else ''}${format_dollars(abs(cents))}"


def per_mwh(cents: int) -> str:
    return f"{dollars(cents)}/MWh"


def when(interval_ms: int) -> str:
    start = to_datetime(interval_ms)
    return f"{start:%H:%M} on {start.day} {start:%B %Y}"


def summary(sentences: Iterable[str]) -> Section:
    return section("summary", "text", [[" ".join(sentences)]], single=True)
