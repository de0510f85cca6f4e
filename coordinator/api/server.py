"""Making a coordinator's home, and serving from it."""

import asyncio
import gc
import logging
import resource
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import grpc

from coordinator.api import otlp, systemd
from coordinator.api.audit import Audit
from coordinator.api.control_room import ControlRoom
from coordinator.api.demand_side import DemandSide
from coordinator.api.edge import EdgeService
from coordinator.api.exports import Exports
from coordinator.api.identities import Identities
from coordinator.api.plans import Plans
from coordinator.api.records import Records
from coordinator.api.security import Security
from coordinator.api.service import Service
from coordinator.api.standard import Calls, add_standard_services
from coordinator.api.trading import Trading
from coordinator.api.upkeep import Upkeep
from coordinator.home import FIRST_OPERATOR, Home, checked_address, checked_web
from coordinator.identity.authority import Authority
from coordinator.journal.errors import DeposedError
from coordinator.live.access.enrolment import operator_enrolment
from coordinator.live.coordinator import Coordinator
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.observing.measuring import Measuring
from coordinator.live.observing.tracing import Tracing
from coordinator.live.retention import Retention
from coordinator.staging import require_unused, staged
from coordinator.store.database import Ahead, Batch, Store
from wem_proto.audit_pb2_grpc import add_AuditServicer_to_server
from wem_proto.channel import SERVER_OPTIONS, server_credentials, split_address
from wem_proto.clock import Clock
from wem_proto.control_room_pb2_grpc import add_ControlRoomServicer_to_server
from wem_proto.credentials import Credentials
from wem_proto.demand_side_pb2_grpc import add_DemandSideServicer_to_server
from wem_proto.edge_pb2_grpc import add_EdgeServicer_to_server
from wem_proto.errors import WemError
from wem_proto.exports_pb2_grpc import add_ExportsServicer_to_server
from wem_proto.identities_pb2_grpc import add_IdentitiesServicer_to_server
from wem_proto.plans_pb2_grpc import add_PlansServicer_to_server
from wem_proto.records_pb2_grpc import add_RecordsServicer_to_server
from wem_proto.security_pb2_grpc import add_SecurityServicer_to_server
from wem_proto.trading_pb2_grpc import add_TradingServicer_to_server
from wem_proto.upkeep_pb2_grpc import add_UpkeepServicer_to_server

if TYPE_CHECKING:
    from coordinator.journal.leading import Leader

log = logging.getLogger(__name__)

# For calls in progress at a stop.
_GRACE_SECONDS = 5
# Each collection stops every stream, and Python's own threshold makes one for every few messages.
_OBJECTS_A_COLLECTION = 50_000

_SERVICES: dict[type[Service], Callable[[Any, grpc.aio.Server], None]] = {
    ControlRoom: add_ControlRoomServicer_to_server,
    Trading: add_TradingServicer_to_server,
    Identities: add_IdentitiesServicer_to_server,
    Audit: add_AuditServicer_to_server,
    Upkeep: add_UpkeepServicer_to_server,
    Records: add_RecordsServicer_to_server,
    Plans: add_PlansServicer_to_server,
    Security: add_SecurityServicer_to_server,
    DemandSide: add_DemandSideServicer_to_server,
    Exports: add_ExportsServicer_to_server,
}


# What else runs for as long as the coordinator serves.
Beside = Callable[[Coordinator], AbstractAsyncContextManager[None]]


def init_home(folder: Path, listen: str, clock: Clock, web: str = "") -> Home:
    checked_address(listen, "--listen")
    checked_web(web, listen, "--web")
    require_unused(folder)
    with staged(folder) as draft:
        draft.chmod(0o700)
        home = Home(draft, listen, web=web)
        home.write_settings()
        authority = Authority.create()
        authority.credentials.write(home.authority_folder)
        authority.new_coordinator(split_address(home.address)[0]).write(home.coordinator_folder)
        user = authority.new_client(FIRST_OPERATOR)
        user.write(home.user_folder)
        with closing(Store.create(home.store_path)) as store:
            store.commit([Batch(COORDINATOR, clock.now_ms(), [operator_enrolment(user)])])
    return replace(home, folder=folder)


@asynccontextmanager
async def listening(
    home: Home, clock: Clock, beside: Beside | None = None, ahead: Ahead | None = None
) -> AsyncIterator[Coordinator]:
    """A coordinator that answers calls. The caller turns its cycle."""
    tls = server_credentials(Credentials.read(home.coordinator_folder))
    async with otlp.exporting() as (tracer, meter, traced):
        # Closing the store checkpoints it.
        with closing(Store.open(home.store_path)) as store:
            store.ahead = ahead
            async with Market.serving(store, clock) as market:
                coordinator, tracing = Coordinator.of(home, market), Tracing(market, tracer, traced)
                coordinator.cycle.steps["retention"] = Retention(market, home.keep_sample_days).step
                Measuring(coordinator, meter, tracing)
                async with (
                    beside(coordinator) if beside else nullcontext(),
                    _answering(coordinator, tls, tracing),
                ):
                    yield coordinator


@asynccontextmanager
async def _answering(
    coordinator: Coordinator, tls: grpc.ServerCredentials, tracing: Tracing
) -> AsyncIterator[None]:
    home, market = coordinator.home, coordinator.market
    calls = Calls(tracing)
    server = grpc.aio.server(options=SERVER_OPTIONS, interceptors=[calls])
    add_EdgeServicer_to_server(EdgeService(market, coordinator.links), server)
    for service, add in _SERVICES.items():
        add(service(coordinator), server)
    stopping: asyncio.Future[None] = asyncio.get_running_loop().create_future()
    names = ["wem.v1.Edge", *(f"wem.v1.{service.__name__}" for service in _SERVICES)]
    add_standard_services(server, market, names, stopping)
    try:
        server.add_secure_port(home.listen, tls)
    except RuntimeError as error:
        raise WemError(
            f"Cannot listen on {home.listen}. Is the port in use, or the address not this "
            f"machine's? Change `listen` in the settings of {home.folder}."
        ) from error
    await server.start()
    try:
        yield
    finally:
        stopping.set_result(None)
        coordinator.links.end_all("The coordinator is stopping.")
        await server.stop(_GRACE_SECONDS)
        await calls.ended()


def prepare_process() -> None:
    # Each site takes a file descriptor, and the usual soft limit is 1,024.
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if most_files != resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    gc.freeze()  # what was imported lives for good
    gc.set_threshold(_OBJECTS_A_COLLECTION)


async def serve(
    home: Home, clock: Clock, beside: Beside | None = None, leader: "Leader | None" = None
) -> None:
    """Until cancelled. Raises if the store fails, or the `leader` is deposed."""
    async with listening(home, clock, beside, leader.append if leader else None) as coordinator:
        market, cycle = coordinator.market, coordinator.cycle
        if leader:
            leader.deposed.add_done_callback(lambda deposed: market.fail(deposed.result()))
        log.info("Serving on %s", home.listen)
        systemd.notify("READY=1")
        turning = asyncio.create_task(cycle.run())
        try:
            await asyncio.wait([turning, market.failed], return_when="FIRST_COMPLETED")
        except asyncio.CancelledError:
            log.info("Stopping")
            systemd.notify("STOPPING=1")
        finally:
            turning.cancel()
            await asyncio.wait([turning])
    # Looked at last, since the store may fail while the last calls finish.
    fault = None if turning.cancelled() else turning.exception()
    if market.failed.done() and isinstance(failure := market.failed.exception(), DeposedError):
        raise failure
    if market.failed.done():
        raise WemError(
            f"{market.failed.exception()}\nAll that was acknowledged is kept, and the sites keep "
            "the rest. Make room on the disk or mend it, then start the coordinator again."
        )
    if fault:
        raise fault
