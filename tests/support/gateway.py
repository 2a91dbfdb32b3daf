"""A relay in front of a broker. It can require TLS and SASL, change responses, or disconnect."""

import base64
import contextlib
import hashlib
import hmac
import ssl
import struct
import subprocess

import pytest

from tests.support.listener import Listener, connect
from tests.support.programs import require_program

METADATA, FIND_COORDINATOR, SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE = 3, 10, 17, 18, 36
AUTHENTICATION_FAILED = 58


def self_signed(folder):
    """A certificate for 127.0.0.1, and its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    command = [require_program("openssl"), "req", "-x509", "-newkey", "ec", "-nodes", "-days", "2"]
    command += ["-pkeyopt", "ec_paramgen_curve:prime256v1", "-subj", "/CN=127.0.0.1"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


class Gateway(Listener):
    """Relays one request at a time. With a `password`, a client must first log in as "ann".

    With `accepts_bearer`, it must log in with a token and extensions that this function accepts.
    """

    def __init__(self, broker):
        super().__init__()
        self.address = f"127.0.0.1:{self.port}"
        self._host, port = broker.address.rpartition("/")[2].split(":")
        self._broker_port = int(port)
        self.tls = self.password = self.accepts_bearer = None
        self.session_ms = 0
        """How soon a client must log in again on the same connection, or 0 for never."""
        self.open = True
        self.rewrite_request = lambda api, request: request
        self.rewrite = lambda api, response: response
        self.edit_metadata = None
        """A function that changes each of kafka-python's `MetadataResponse`s in place."""

    def use_tls(self, certificate, key):
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(certificate, key)

    def __exit__(self, *_):
        self.open = False
        super().__exit__()

    def serve(self, client):
        with contextlib.ExitStack() as stack:
            if self.tls:
                client = stack.enter_context(self.tls.wrap_socket(client, server_side=True))
            broker = stack.enter_context(connect(self._broker_port))
            login = Login(self)
            while (request := receive_frame(client)) and self.open:
                api, version = struct.unpack_from(">hh", request)
                if api in (SASL_HANDSHAKE, SASL_AUTHENTICATE):
                    _send(client, login.answer(request))
                elif api == API_VERSIONS or login.done:
                    _send(broker, self.rewrite_request(api, request))
                    _send(
                        client,
                        self.rewrite(
                            api, self._with_our_address(api, version, receive_frame(broker))
                        ),
                    )
                else:
                    return

    def _with_our_address(self, api, version, response):
        """Replace the broker's address with the gateway's in a response."""
        if api == METADATA and self.edit_metadata:
            from kafka.protocol.metadata import MetadataResponse

            metadata = MetadataResponse.decode(response, version, header=True)
            self.edit_metadata(metadata)
            response = bytes(metadata.encode(header=True))
        if api not in (METADATA, FIND_COORDINATOR):
            return response
        ours = self._host.encode().replace(b"localhost", b"127.0.0.1") + self.port.to_bytes(4)
        return response.replace(self._host.encode() + self._broker_port.to_bytes(4), ours)


class Login:
    """The server's side of SASL PLAIN (RFC 4616), SCRAM (RFC 5802) and OAUTHBEARER (RFC 7628)."""

    def __init__(self, gateway):
        self.password, self._accepts_bearer = gateway.password, gateway.accepts_bearer
        self._session = gateway.session_ms.to_bytes(8)
        self.done, self._so_far = not (self.password or self._accepts_bearer), None

    def answer(self, request):
        api, version, _, name_length = struct.unpack_from(">hhih", request)
        correlation, body = request[4:8], request[10 + max(name_length, 0) :]
        if api == SASL_HANDSHAKE:
            self.mechanism = body[2:].decode()
            return correlation + struct.pack(">hi", 0, 1) + body
        if version < 2:
            reply = self._step(body[4:])
            error = AUTHENTICATION_FAILED if reply is None else 0
            head = struct.pack(">hh", error, 7) + b"refused" + struct.pack(">i", len(reply or b""))
            return correlation + head + (reply or b"") + self._session * version
        reply = self._step(body[2 + (body[1] > 127) : -1])
        error, size = AUTHENTICATION_FAILED if reply is None else 0, len(reply or b"") + 1
        length = bytes([size] if size < 128 else [size & 127 | 128, size >> 7])
        head = struct.pack(">bh", 0, error) + b"\x08refused" + length
        return correlation + head + (reply or b"") + self._session + bytes(1)

    def _step(self, message):
        if self.mechanism == "PLAIN":
            self.done = message.split(b"\0")[1:] == [b"ann", self.password.encode()]
            return b"" if self.done else None
        if self.mechanism == "OAUTHBEARER":
            fields = dict(each.split("=", 1) for each in message.decode().split("\x01")[1:-2])
            self.done = self._accepts_bearer(fields.pop("auth").removeprefix("Bearer "), fields)
            return b"" if self.done else None
        if self._so_far is None:
            first = message.split(b",", 2)[2]
            challenge = b"r=%bserver,s=c2FsdA==,i=4096" % first.partition(b",r=")[2]
            self._so_far = first + b"," + challenge
            return challenge
        digest = f"sha{self.mechanism[-3:]}"
        final, _, proof = message.rpartition(b",p=")
        signed = self._so_far + b"," + final
        salted = hashlib.pbkdf2_hmac(digest, self.password.encode(), b"salt", 4096)
        key = hmac.digest(salted, b"Client Key", digest)
        signature = hmac.digest(hashlib.new(digest, key).digest(), signed, digest)
        self.done = base64.b64decode(proof) == bytes(map(int.__xor__, key, signature))
        own = hmac.digest(hmac.digest(salted, b"Server Key", digest), signed, digest)
        return b"v=" + base64.b64encode(own) if self.done else None


def receive_frame(connection):
    def exactly(size):
        data = bytearray()
        while len(data) < size:
            if not (more := connection.recv(size - len(data))):
                raise ConnectionError
            data += more
        return bytes(data)

    return exactly(int.from_bytes(exactly(4)))


def _send(connection, frame):
    connection.sendall(len(frame).to_bytes(4) + frame)


@pytest.fixture
def gateway(broker):
    with Gateway(broker) as running:
        yield running
