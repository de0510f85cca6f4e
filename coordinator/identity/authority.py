"""The market's own certificate authority. Holders make their keys, which never leave them."""

import hashlib
import ipaddress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from wem_proto.channel import COORDINATOR_NAME
from wem_proto.credentials import Credentials
from wem_proto.errors import InputError
from wem_proto.market_time import from_datetime

_AUTHORITY_LIFE = timedelta(days=30 * 365)
_HOLDER_LIFE = timedelta(days=5 * 365)
# A gateway with a flat clock battery boots in the past, and must connect to learn the time.
_ALWAYS = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class KeyPair:
    private_pem: bytes = field(repr=False)
    public_pem: bytes

    @classmethod
    def generate(cls) -> "KeyPair":
        key = ec.generate_private_key(ec.SECP256R1())
        pem = serialization.Encoding.PEM
        return cls(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
            key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo),
        )


def fingerprint(certificate_pem: bytes) -> str:
    certificate = x509.load_pem_x509_certificate(certificate_pem)
    return hashlib.sha256(certificate.public_bytes(serialization.Encoding.DER)).hexdigest()


def expiry_ms(certificate_pem: bytes) -> int:
    return from_datetime(x509.load_pem_x509_certificate(certificate_pem).not_valid_after_utc)


def real_now_ms() -> int:
    """The time that certificates are judged by, even in a simulation."""
    return from_datetime(datetime.now(UTC))


class Authority:
    """Dates certificates by the real clock even in a simulation, since TLS checks them by it."""

    def __init__(self, credentials: Credentials) -> None:
        self.credentials = credentials
        self._subject = x509.load_pem_x509_certificate(credentials.certificate_pem).subject
        self._key = _private_key(credentials.key_pem)

    @classmethod
    def create(cls) -> "Authority":
        keys = KeyPair.generate()
        name = f"WEM authority {hashlib.sha256(keys.public_pem).hexdigest()[:12]}"
        signs_certificates = x509.KeyUsage(
            digital_signature=False,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            key_cert_sign=True,
            crl_sign=True,
            encipher_only=False,
            decipher_only=False,
        )
        draft = (
            _draft(name, keys.public_pem, _AUTHORITY_LIFE)
            .issuer_name(_named(name))
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(signs_certificates, critical=True)
        )
        pem = _sign(draft, _private_key(keys.private_pem))
        return cls(Credentials(name, pem, pem, keys.private_pem))

    def certify_client(self, name: str, public_pem: bytes, life: timedelta = _HOLDER_LIFE) -> bytes:
        return self._certify(_draft(name, public_pem, life), ExtendedKeyUsageOID.CLIENT_AUTH)

    def new_client(self, name: str) -> Credentials:
        keys = KeyPair.generate()
        certificate_pem = self.certify_client(name, keys.public_pem)
        return Credentials(
            name, self.credentials.certificate_pem, certificate_pem, keys.private_pem
        )

    def new_coordinator(self, host: str) -> Credentials:
        """The host is named too, for clients that check the address in the usual way."""
        keys = KeyPair.generate()
        names = x509.SubjectAlternativeName([x509.DNSName(COORDINATOR_NAME), _host_name(host)])
        draft = _draft("coordinator", keys.public_pem, _AUTHORITY_LIFE).add_extension(names, False)
        pem = self._certify(draft, ExtendedKeyUsageOID.SERVER_AUTH)
        return Credentials("coordinator", self.credentials.certificate_pem, pem, keys.private_pem)

    def _certify(self, draft: x509.CertificateBuilder, use: x509.ObjectIdentifier) -> bytes:
        issuer_key = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        return _sign(
            draft.issuer_name(self._subject)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(x509.ExtendedKeyUsage([use]), critical=False)
            .add_extension(issuer_key, critical=False),
            self._key,
        )


def _named(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host.strip("[]")))
    except ValueError:
        return x509.DNSName(host)


def _private_key(pem: bytes) -> ec.EllipticCurvePrivateKey:
    key = serialization.load_pem_private_key(pem, password=None)
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise InputError("The authority's key is not the kind that `wem init` writes.")
    return key


def _draft(name: str, public_pem: bytes, life: timedelta) -> x509.CertificateBuilder:
    try:
        key = serialization.load_pem_public_key(public_pem)
    except (ValueError, UnsupportedAlgorithm) as error:
        raise InputError("The public key is not in PEM form.") from error
    if not isinstance(key, ec.EllipticCurvePublicKey) or key.curve.name != ec.SECP256R1.name:
        raise InputError("The public key must be on the curve P-256.")
    return (
        x509.CertificateBuilder()
        .subject_name(_named(name))
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(_ALWAYS)
        .not_valid_after(datetime.now(UTC) + life)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _sign(draft: x509.CertificateBuilder, key: ec.EllipticCurvePrivateKey) -> bytes:
    return draft.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
