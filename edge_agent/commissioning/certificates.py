"""A certificate's expiry date, which the standard library has no public way to read."""

import ssl
from datetime import UTC, datetime

from wem_proto.market_time import from_datetime

_VERSION, _UTC_TIME = 0xA0, 0x17


def expiry_ms(pem: bytes) -> int:
    """Of the first certificate, laid out as in RFC 5280 4.1. Raises ValueError for any other."""
    try:
        first = pem[pem.index(ssl.PEM_HEADER.encode()) : pem.index(ssl.PEM_FOOTER.encode())]
        certificate = _elements(ssl.PEM_cert_to_DER_cert(first.decode() + ssl.PEM_FOOTER))[0][1]
        signed = _elements(certificate)[0][1]
        _serial, _algorithm, _issuer, validity, *_ = (
            content for tag, content in _elements(signed) if tag != _VERSION
        )
        tag, text = _elements(validity)[1]
    except IndexError as error:
        raise ValueError("the certificate is cut short") from error
    if tag == _UTC_TIME:
        text = (b"19" if text >= b"50" else b"20") + text
    return from_datetime(datetime.strptime(text.decode(), "%Y%m%d%H%M%SZ").replace(tzinfo=UTC))


def _elements(der: bytes) -> list[tuple[int, bytes]]:
    """The tag and content of each element in a row."""
    elements, at = [], 0
    while at < len(der):
        tag, length, at = der[at], der[at + 1], at + 2
        if length & 0x80:
            size = length & 0x7F
            length, at = int.from_bytes(der[at : at + size]), at + size
        elements.append((tag, der[at : at + length]))
        at += length
    return elements
