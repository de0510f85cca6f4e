"""`wem-edge run`: the parts of the agent, put together."""

from pathlib import Path

from edge_agent.control import Control
from edge_agent.log import log
from edge_agent.modbus import open_connections
from edge_agent.poller import Poller
from edge_agent.recorder import Recorder
from edge_agent.site import load_connected_site
from edge_agent.spool import open_spool
from edge_agent.tasks import race
from edge_agent.uplink import Uplink
from wem_proto.clock import Clock
from wem_proto.credentials import Credentials


async def run_agent(site_file: Path, clock: Clock) -> None:
    """Run until cancelled."""
    site = load_connected_site(site_file)
    credentials = Credentials.read(site_file.parent / site.coordinator.credentials)
    with (
        open_spool(site_file.parent / site.state_dir) as spool,
        open_connections(site.devices) as connections,
    ):
        control = Control(site, connections, spool, clock)
        poller = Poller(site, connections, Recorder(spool, site.poll_ms), control, clock)
        uplink = Uplink(
            site.coordinator.address, credentials, site.facilities, spool, control.receive
        )
        log.info("polling %s every %g s", ", ".join(site.facilities), site.poll_seconds)
        await race(poller.run(), uplink.run())
