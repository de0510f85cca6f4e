"""`wem-edge run`: the parts of the agent, put together."""

import gc
from collections.abc import Mapping
from pathlib import Path

from edge_agent import __version__
from edge_agent.control import Control
from edge_agent.log import Troubles, log
from edge_agent.modbus import Connection, open_connections
from edge_agent.poller import Poller
from edge_agent.readings import described
from edge_agent.recorder import Recorder
from edge_agent.responses import Responder
from edge_agent.site import ConnectedSite, load_connected_site
from edge_agent.spool import Spool, exclusive, open_spool
from edge_agent.status import AgentStatus, FacilityStatus, keep_answering
from edge_agent.tasks import race
from edge_agent.uplink import Uplink
from wem_proto.clock import Clock
from wem_proto.credentials import Credentials
from wem_proto.edge_pb2 import CoordinatorMessage, Health, Hello
from wem_proto.market_time import format_precise_time

_MOST_TROUBLES_SENT = 50


class Agent:
    def __init__(
        self,
        site: ConnectedSite,
        credentials: Credentials,
        spool: Spool,
        connections: Mapping[str, Connection],
        clock: Clock,
        troubles: Troubles,
    ) -> None:
        self._site, self._spool, self._clock, self._troubles = site, spool, clock, troubles
        self._recorder = recorder = Recorder(site, spool, clock, troubles)
        self._control = Control(site, connections, spool, clock, recorder.time, troubles)
        self._poller = Poller(site, connections, recorder, self._control, clock, troubles)
        self._responder = Responder(spool, recorder, site.poll_ms)
        self._uplink = Uplink(site, credentials, spool, recorder, clock, troubles)

    async def run(self, state_dir: Path) -> None:
        recorder = self._recorder
        try:
            await race(
                keep_answering(state_dir, self.status, self._spool.samples.unwell.set),
                recorder.maintain(),
                recorder.catch_up(),
                self._poller.run(),
                self._responder.run(),
                self._uplink.run(self),
            )
        finally:
            recorder.save()

    def take(self, message: CoordinatorMessage) -> None:
        match message.WhichOneof("body"):
            case "instruction":
                self._control.receive(message.instruction)
            case "enablement":
                self._control.enable(message.enablement)
            case "response_period":
                self._responder.ask(message.response_period)
            case "time_check":
                self._recorder.set_time(message.time_check.time_ms, message.time_check.token)

    def hello(self) -> Hello:
        enabled = self._control.enabled()
        return Hello(agent_version=__version__, knows_enablement=True, enabled_facilities=enabled)

    def health(self) -> Health:
        spool = self._spool.status()
        return Health(
            token=self._clock.steady_ms(),
            clock_offset_ms=self._recorder.time.offset_ms(),
            unsent_records=spool["unsent_records"],
            spool_bytes=spool["used_bytes"],
            spool_limit_bytes=spool["limit_bytes"],
            troubles=list(self._troubles)[:_MOST_TROUBLES_SENT],
        )

    def status(self) -> AgentStatus:
        time, uplink = self._recorder.time, self._uplink
        return {
            "link": {
                "connected": uplink.connected,
                "address": uplink.address,
                "detail": uplink.detail,
                "clock_offset_seconds": time.offset_ms() / 1000 if time.sure else None,
            },
            "spool": self._spool.status(),
            "facilities": {code: self._facility_status(code) for code in self._site.facilities},
            "troubles": list(self._troubles),
        }

    def _facility_status(self, code: str) -> FacilityStatus:
        time_ms, readings = self._poller.latest.get(code, (None, {}))
        status: FacilityStatus = {
            "time": None if time_ms is None else format_precise_time(time_ms),
            "points": {name: described(reading) for name, reading in readings.items()},
            "instruction": self._control.status(code),
        }
        if enablement := self._control.enablement(code):
            status["lfas"] = enablement
        return status


async def run_agent(site_file: Path, clock: Clock) -> None:
    """Run until cancelled."""
    site = load_connected_site(site_file)
    credentials = Credentials.read(site_file.parent / site.coordinator.credentials)
    state_dir, troubles = site_file.parent / site.state_dir, Troubles()
    with (
        # As well as the state folder, which someone might delete while the agent runs.
        exclusive(site_file),
        open_spool(state_dir, site.spool_mib * 2**20, troubles) as spool,
        open_connections(site.devices) as connections,
    ):
        agent = Agent(site, credentials, spool, connections, clock, troubles)
        log.info("polling %s every %g s", ", ".join(site.facilities), site.poll_seconds)
        gc.freeze()  # what start-up made lives for good, so collections need not visit it
        await agent.run(state_dir)
