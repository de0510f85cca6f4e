"""Running the website on the coordinator's own event loop."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn

from coordinator.home import Home
from coordinator.live.coordinator import Coordinator
from coordinator.web import rendering
from coordinator.web.site import Site
from wem_proto.channel import split_address
from wem_proto.errors import InputError, WemError

log = logging.getLogger(__name__)
# Each takes a file descriptor, which the sites need more.
_MOST_CONNECTIONS = 500


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # they are the coordinator's


def _config(site: Site, home: Home) -> uvicorn.Config:
    certificate, key = home.web_credentials if home.web_is_tls else (None, None)
    config = uvicorn.Config(
        site.app,
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,  # it would hold sign-in links
        proxy_headers=False,
        server_header=False,
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=2,
        ssl_certfile=certificate,
        ssl_keyfile=key,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        raise InputError(f"Cannot use {certificate} and {key} for the website: {error}.") from error
    return config


@asynccontextmanager
async def website(coordinator: Coordinator) -> AsyncIterator[None]:
    home, site = coordinator.home, Site(coordinator)
    rendering.static("plotly.js")  # so that its absence is found now
    server, (host, port) = _Server(_config(site, home)), split_address(home.web)
    try:
        family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
        listener = socket.create_server((host.strip("[]"), port), family=family)
    except OSError as error:
        raise WemError(f"Cannot serve the website on {home.web}: {error.strerror}.") from error
    running = asyncio.create_task(server.serve([listener]))
    log.info("The website is at %s", home.web_url(""))
    try:
        yield
    finally:
        server.should_exit = True
        await running
        listener.close()
        await site.close()
