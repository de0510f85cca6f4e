"""gRPC options that the two ends must agree on. Mutual TLS is the only mode."""

import re

import grpc

from wem_proto.credentials import Credentials

# Clients check this name and not the address, so a coordinator can move or sit behind a relay.
# Only the market's own authority is trusted, and it gives the name to coordinators alone.
COORDINATOR_NAME = "coordinator.wem.invalid"

MAX_MESSAGE_BYTES = 64 * 2**20
MAX_REQUEST_BYTES = 4 * 2**20
MAX_UPLOAD_BYTES = 2**20
MAX_UPLOAD_RECORDS = 2000
# Asks for a request's parts. A client that writes to a refused call loses the reason for it.
READY_HEADER = "wem-ready"

# Without pings, writes to a dead link go on succeeding. These notice it within 15 seconds.
_SHARED_OPTIONS = (
    ("grpc.keepalive_time_ms", 8000),
    ("grpc.keepalive_timeout_ms", 5000),
    ("grpc.http2.ping_timeout_ms", 5000),
    ("grpc.http2.max_pings_without_data", 0),
    # Probing for bandwidth adds a ping and its answer to every small message.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", MAX_UPLOAD_BYTES),
    ("grpc.enable_channelz", 0),
)
CLIENT_OPTIONS = (
    *_SHARED_OPTIONS,
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.ssl_target_name_override", COORDINATOR_NAME),
    ("grpc.max_reconnect_backoff_ms", 5000),
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
)
SERVER_OPTIONS = (
    *_SHARED_OPTIONS,
    # Refused from its first bytes, whoever sends it. What is larger must come in parts.
    ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
    ("grpc.max_concurrent_streams", 100),
    ("grpc.http2.min_ping_interval_without_data_ms", 5000),
    # A second coordinator on the same port must fail, not share the sites.
    ("grpc.so_reuseport", 0),
    # Every site reconnects at once after an outage.
    ("grpc.server.max_pending_requests", 10_000),
    ("grpc.server.max_pending_requests_hard_limit", 20_000),
)


def split_address(address: str) -> tuple[str, int]:
    """The host and port of `HOST:PORT`. Raises ValueError for anything else."""
    match = re.fullmatch(r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9._-]+):([0-9]{1,5})", address)
    if match is None or not 0 < int(match[2]) < 65536:
        raise ValueError(f"{address!r} is not an address; write HOST:PORT, as in 127.0.0.1:7443")
    return match[1], int(match[2])


def open_channel(address: str, credentials: Credentials) -> grpc.aio.Channel:
    tls = grpc.ssl_channel_credentials(
        credentials.authority_pem, credentials.key_pem, credentials.certificate_pem
    )
    return grpc.aio.secure_channel(f"dns:///{address}", tls, CLIENT_OPTIONS)


def server_credentials(credentials: Credentials) -> grpc.ServerCredentials:
    return grpc.ssl_server_credentials(
        [(credentials.key_pem, credentials.certificate_pem)],
        credentials.authority_pem,
        require_client_auth=True,
    )


def why_unreachable(details: str) -> str:
    """gRPC's account of a failed call, as the end of a sentence about the coordinator."""
    if "certificate_verify_failed" in details.lower():
        return (
            "belongs to another market than these credentials. Check the address, or enrol again."
        )
    if "connection refused" in details.lower():
        return (
            "is not running, or is standing by. Check the address and its log, or `wem serve` it."
        )
    if "failed to connect" in details.lower():
        cause = details.rpartition("last error: ")[2]
        return f"cannot be reached, or does not accept these credentials ({cause})."
    return f"stopped answering, so a change may or may not have been made: {details}"
