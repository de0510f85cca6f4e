"""A site's end of `Edge.Connect`: one gRPC stream, written straight to HTTP/2 over mutual TLS.

The gRPC library would cost the load generator as much as it costs the coordinator, and the two
share a machine.
"""

import asyncio
import ssl
import struct
import tempfile

from wem_proto.channel import COORDINATOR_NAME, split_address
from wem_proto.edge_pb2 import CoordinatorMessage

DATA, HEADERS, RESET, SETTINGS, PING, GO_AWAY, WINDOW_UPDATE = 0, 1, 3, 4, 6, 7, 8
END_STREAM = ACK = 1
END_HEADERS = 4
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
REQUEST = {
    ":method": "POST",
    ":scheme": "https",
    ":path": "/wem.v1.Edge/Connect",
    ":authority": COORDINATOR_NAME,
    "content-type": "application/grpc",
    "te": "trailers",
}
# Half of the window that HTTP/2 starts with. A site sends too little to fill the coordinator's.
WINDOW_BYTES = 2**15


def frame(kind, flags, stream, payload=b""):
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


def tls_of(credentials):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.load_verify_locations(cadata=credentials.authority_pem.decode())
    tls.set_alpn_protocols(["h2"])
    with tempfile.NamedTemporaryFile() as file:
        file.write(credentials.certificate_pem + credentials.key_pem)
        file.flush()
        tls.load_cert_chain(file.name)
    return tls


class Link(asyncio.Protocol):
    def __init__(self, credentials, take):
        self._tls, self._take = tls_of(credentials), take
        self._frames, self._messages, self._taken_bytes = bytearray(), bytearray(), 0
        self.ended = False

    async def open(self, address):
        await asyncio.get_running_loop().create_connection(
            lambda: self, *split_address(address), ssl=self._tls, server_hostname=COORDINATOR_NAME
        )

    def close(self):
        self._transport.abort()

    def send(self, message):
        body = message.SerializeToString()
        self._transport.write(frame(DATA, 0, 1, struct.pack(">BI", 0, len(body)) + body))

    def connection_made(self, transport):
        self._transport = transport
        fields = "".join(f"\0{len(k):c}{k}{len(v):c}{v}" for k, v in REQUEST.items()).encode()
        transport.write(PREFACE + frame(SETTINGS, 0, 0) + frame(HEADERS, END_HEADERS, 1, fields))

    def connection_lost(self, error):
        self.ended = True

    def data_received(self, data):
        self._frames += data
        while len(frames := self._frames) >= (end := 9 + int.from_bytes(frames[:3])):
            kind, flags, payload = frames[3], frames[4], bytes(frames[9:end])
            del frames[:end]
            if kind == DATA:
                self._read(payload)
            elif kind in (SETTINGS, PING) and not flags & ACK:
                self._transport.write(frame(kind, ACK, 0, payload if kind == PING else b""))
            elif kind in (RESET, GO_AWAY) or (kind == HEADERS and flags & END_STREAM):
                self.ended = True

    def _read(self, payload):
        self._messages += payload
        while len(messages := self._messages) >= (end := 5 + int.from_bytes(messages[1:5])):
            self._take(CoordinatorMessage.FromString(bytes(messages[5:end])))
            del messages[:end]
        self._taken_bytes += len(payload)
        if self._taken_bytes >= WINDOW_BYTES:
            more, self._taken_bytes = self._taken_bytes.to_bytes(4), 0
            self._transport.write(b"".join(frame(WINDOW_UPDATE, 0, s, more) for s in (0, 1)))
