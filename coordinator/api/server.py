"""Making a coordinator's home, and serving from it."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from pathlib import Path

import grpc

from coordinator.api.control import ControlService
from coordinator.api.edge import EdgeService
from coordinator.home import FIRST_OPERATOR, Home, checked_address
from coordinator.identity.authority import Authority, fingerprint
from coordinator.identity.roles import Identity, Role
from coordinator.live.cycle import Cycle
from coordinator.live.delivery import Links
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.state import enrolment_of
from coordinator.staging import require_unused, staged
from coordinator.store.database import Batch, Store
from wem_proto.channel import SERVER_OPTIONS, server_credentials, split_address
from wem_proto.clock import Clock
from wem_proto.control_pb2_grpc import add_ControlServicer_to_server
from wem_proto.credentials import Credentials
from wem_proto.edge_pb2_grpc import add_EdgeServicer_to_server
from wem_proto.errors import WemError

log = logging.getLogger(__name__)


def init_home(folder: Path, listen: str, clock: Clock) -> Home:
    checked_address(listen, "--listen")
    require_unused(folder)
    with staged(folder) as draft:
        draft.chmod(0o700)
        home = Home(draft, listen)
        home.write_settings()
        authority = Authority.create()
        authority.credentials.write(home.authority_folder)
        authority.new_coordinator(split_address(home.address)[0]).write(home.coordinator_folder)
        user = authority.new_client(FIRST_OPERATOR)
        user.write(home.user_folder)
        roles = frozenset([Role.DISPATCHER, Role.MARKET_OPERATOR])
        operator = Identity(user.name, roles, (), fingerprint(user.certificate_pem))
        with closing(Store.create(home.store_path)) as store:
            store.commit([Batch(COORDINATOR, clock.now_ms(), [enrolment_of(operator)])])
    return Home(folder, listen)


@asynccontextmanager
async def listening(home: Home, clock: Clock) -> AsyncIterator[tuple[Market, Cycle]]:
    """A coordinator that answers calls. The caller turns its cycle."""
    authority = Authority(Credentials.read(home.authority_folder))
    tls = server_credentials(Credentials.read(home.coordinator_folder))
    with closing(Store.open(home.store_path)) as store:
        async with Market.serving(store, clock) as market:
            cycle, links = Cycle(market), Links(market)
            server = grpc.aio.server(options=SERVER_OPTIONS)
            add_EdgeServicer_to_server(EdgeService(market, links), server)
            add_ControlServicer_to_server(ControlService(market, cycle, links, authority), server)
            try:
                server.add_secure_port(home.listen, tls)
            except RuntimeError as error:
                raise WemError(
                    f"Cannot listen on {home.listen}. Is the port in use, or the address not this "
                    f"machine's? Change `listen` in the settings of {home.folder}."
                ) from error
            await server.start()
            try:
                yield market, cycle
            finally:
                links.end_all("The coordinator is stopping.")
                await server.stop(grace=5)


async def serve(home: Home, clock: Clock) -> None:
    """Until cancelled, or until the store fails."""
    async with listening(home, clock) as (market, cycle):
        log.info("Serving on %s", home.listen)
        turning = asyncio.create_task(cycle.run())
        try:
            done, _ = await asyncio.wait([turning, market.failed], return_when="FIRST_COMPLETED")
            done.pop().result()
        finally:
            log.info("Stopping")
            turning.cancel()
            await asyncio.gather(turning, return_exceptions=True)
