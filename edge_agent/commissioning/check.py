"""`wem-edge check`: every check of a site, in order."""

import asyncio
import hashlib
import socket
from contextlib import ExitStack
from pathlib import Path

from edge_agent import __version__
from edge_agent.commissioning.check_devices import check_devices, check_through_agent
from edge_agent.commissioning.check_link import check_link
from edge_agent.commissioning.check_storage import check_storage
from edge_agent.commissioning.files import new_file
from edge_agent.commissioning.findings import (
    Finding,
    failed,
    none_failed,
    passed,
    report_json,
    report_text,
)
from edge_agent.commissioning.setpoint_trial import SetpointTrial
from edge_agent.modbus import open_connections
from edge_agent.site import Site, load_site
from edge_agent.status import ask_agent
from wem_proto.clock import SystemClock
from wem_proto.errors import InputError, WemError
from wem_proto.market_time import format_time


class Check:
    def __init__(self, site_file: Path, setpoint_of: str | None, step_mw: float | None) -> None:
        if step_mw is not None and setpoint_of is None:
            raise InputError("--step-mw has no use without --test-setpoint.")
        self._file, self._setpoint_of, self._step_mw = site_file, setpoint_of, step_mw
        self._clock = SystemClock()
        self._findings: list[Finding] = []
        self.passed = False

    async def run(self, report_file: Path | None, *, as_json: bool) -> None:
        site = load_site(self._file)
        heading = self._heading()
        trial = None
        if self._setpoint_of is not None:
            trial = SetpointTrial(site, self._setpoint_of, self._step_mw, self._clock)
        with ExitStack() as stack:
            keep = stack.enter_context(new_file(report_file)) if report_file else None
            try:
                await self._check(site, trial)
            except asyncio.CancelledError:
                self._findings.append(failed("check", "it was interrupted", "Run it again."))
            report = (report_json if as_json else report_text)(heading, self._findings)
            try:
                if keep:
                    keep(f"{report}\n")
            finally:
                print(report, flush=True)
        self.passed = none_failed(self._findings)

    def _heading(self) -> dict[str, str]:
        return {
            "site_file": str(self._file.resolve()),
            "sha256": hashlib.sha256(self._file.read_bytes()).hexdigest(),
            "gateway": socket.gethostname(),
            "version": __version__,
            "time": format_time(self._clock.now_ms()),
        }

    async def _check(self, site: Site, trial: SetpointTrial | None) -> None:
        folder, findings = self._file.parent, self._findings
        state_dir = folder / site.state_dir
        findings.append(passed("site file", f"it is valid, for {', '.join(site.facilities)}"))
        findings += await check_link(site, folder, self._clock)
        try:
            agent = await ask_agent(state_dir)
        except WemError as error:
            findings.append(failed("agent", "it may be running, so no device was read", str(error)))
            return
        findings += check_storage(site, state_dir, agent)
        with open_connections(site.devices) as connections:
            if agent:
                findings += check_through_agent(site, agent)
            else:
                findings += await check_devices(site, connections, self._clock)
            if trial:
                findings += await trial.run(connections, state_dir)
