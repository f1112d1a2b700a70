"""Certificates that must be refused, and TLS in front of peers that have none."""

import contextlib
import datetime
import ipaddress
import selectors
import socket
import ssl
import threading

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from .wait import PATIENCE

PEM = serialization.Encoding.PEM


def write_private(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name("draft")
    draft.touch(0o600)
    draft.write_bytes(content)
    return draft.replace(path)


def make(path, name, unit="peer", authority=None, hours=24, has_rsa_key=False, can_sign=True, host=None):
    """Writes a certificate that ends in so many `hours`, and its key. Without an `authority`, it signs itself."""
    key = rsa.generate_private_key(65537, 2048) if has_rsa_key else ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name.from_rfc4514_string(f"CN={name},OU={unit},O=test")
    issuer, signer, now = subject, key, datetime.datetime.now(datetime.UTC)
    if authority:
        issuer = x509.load_pem_x509_certificate(authority.read_bytes()).subject
        signer = serialization.load_pem_private_key(authority.read_bytes(), None)
    period = now - datetime.timedelta(days=1), now + datetime.timedelta(hours=hours)
    draft = x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number(), *period)
    if host:
        draft = draft.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(host))]), False)
    certificate = draft.add_extension(x509.BasicConstraints(can_sign and not authority, None), True).sign(
        signer, hashes.SHA256()
    )
    secret = key.private_bytes(PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption())
    return write_private(path, certificate.public_bytes(PEM) + secret)


def bad_ones(site, name, unit="peer"):
    """Certificates for `name`, each under the words with which a node should refuse it."""
    folder = site.folder / "bad"
    foreign = make(folder / "authority.key", "another")
    return {
        "from an authority that is not trusted": make(folder / "foreign.pem", name, unit, foreign),
        "has expired": make(folder / "expired.pem", name, unit, site.secrets / "authority.key", hours=-1),
    }


def context(certificate, authority=None, is_server=False):
    """Without an `authority`, it believes anybody."""
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if is_server else ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_REQUIRED if authority else ssl.CERT_NONE
    if authority:
        tls.load_verify_locations(authority)
    if certificate:
        tls.load_cert_chain(certificate)
    return tls


class Relay:
    """Joins each caller at `near` to `far`. With a server's `tls`, the callers have that; with a client's, `far`."""

    def __init__(self, near, far, tls):
        self.listener, self.far, self.tls = socket.create_server(near), far, tls
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._join, args=self.listener.accept()[:1], daemon=True).start()

    def _join(self, near):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            near.settimeout(PATIENCE)
            is_server = self.tls.protocol == ssl.PROTOCOL_TLS_SERVER
            near = stack.enter_context(self.tls.wrap_socket(near, server_side=True) if is_server else near)
            far = socket.create_connection(self.far, PATIENCE)
            far = stack.enter_context(far if is_server else self.tls.wrap_socket(far))
            ends = stack.enter_context(selectors.DefaultSelector())
            for source, sink in [(near, far), (far, near)]:
                source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                ends.register(source, selectors.EVENT_READ, sink)
            while ready := ends.select(PATIENCE):
                for end, _ in ready:
                    if not (data := end.fileobj.recv(1 << 16)):
                        return
                    end.data.sendall(data)

    def close(self):
        with contextlib.suppress(OSError):
            self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
