"""Checks of the state folder, and of how long an outage the spool can bridge."""

import math
import os
import shutil
from pathlib import Path

from edge_agent.commissioning.findings import Finding, failed, passed, warned
from edge_agent.site import Site
from edge_agent.spool import BYTES_PER_SAMPLE, inspect
from edge_agent.status import AgentStatus
from wem_proto.errors import WemError
from wem_proto.market_time import DAY_MS

_MIB = 2**20


def check_storage(site: Site, state_dir: Path, agent: AgentStatus | None) -> list[Finding]:
    return [_folder(site, state_dir, agent), _capacity(site)]


def _folder(site: Site, state_dir: Path, agent: AgentStatus | None) -> Finding:
    """It creates nothing, since a folder made by another user would shut the agent out."""
    subject, limit_bytes = "state folder", site.spool_mib * _MIB
    remedy = "Set state_dir to a folder that the agent's user can write, and check as that user."
    try:
        nearest = next(p for p in (state_dir, *state_dir.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            return failed(subject, f"{nearest} is not a folder", remedy)
        if not os.access(nearest, os.W_OK | os.X_OK):
            return failed(subject, f"{nearest} cannot be written", remedy)
        spool = agent["spool"] if agent else inspect(state_dir, limit_bytes)
        free_bytes = shutil.disk_usage(nearest).free
    except OSError as error:
        return failed(subject, f"{state_dir}: {error.strerror}", remedy)
    except WemError as error:
        return failed(subject, "its spool cannot be read", str(error))
    detail = f"{state_dir} can be written, with {free_bytes // _MIB:,} MiB free"
    if free_bytes + (spool["used_bytes"] if spool else 0) < limit_bytes:
        return warned(
            subject,
            f"{detail}, but the spool may grow to {site.spool_mib:,} MiB",
            "Free some space, move state_dir to a larger disk, or lower spool_mib.",
        )
    return passed(subject, detail)


def _capacity(site: Site) -> Finding:
    bytes_a_day = BYTES_PER_SAMPLE * len(site.facilities) * DAY_MS / site.poll_ms
    days = site.spool_mib * _MIB / bytes_a_day
    detail = f"{site.spool_mib:,} MiB holds about {math.floor(days * 10) / 10:,} days of samples"
    if days < site.keep_days:
        needed_mib = math.ceil(site.keep_days * bytes_a_day / _MIB)
        return failed(
            "spool",
            f"{detail}, and keep_days is {site.keep_days}",
            f"Set spool_mib to {needed_mib} or more, or poll less often.",
        )
    return passed("spool", detail)
