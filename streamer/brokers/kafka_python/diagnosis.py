"""kafka-python reports a wrong password or an untrusted certificate as a timeout, so we knock again to hear why."""

import socket
import ssl
import struct

from kafka import errors
from kafka.net.sasl import get_sasl_mechanism

from streamer.brokers.connection import CLOSE_SECONDS, Connection, login_refused, reveal, untrusted
from streamer.model.errors import SetupError

_SASL_HANDSHAKE, _SASL_AUTHENTICATE = (17, 1), (36, 0)  # API key and version
_REFUSALS = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)
_LONGEST_ANSWER = 2**16


def refusal(connection: Connection) -> SetupError | None:
    """Why the first bootstrap server that answers turns us away, if it does. Blocks briefly for each."""
    for server in connection.servers.split(",") if connection.uses_tls or connection.uses_sasl else ():
        host, _, port = server.rpartition(":")
        try:
            _knock(connection, host.strip("[]"), int(port))
        except ssl.SSLCertVerificationError as error:
            return untrusted(error.verify_message)
        except _REFUSALS as error:
            return login_refused(type(error).__name__)
        except (OSError, struct.error, errors.KafkaError):
            continue
        break
    return None


def _knock(connection: Connection, host: str, port: int) -> None:
    with socket.create_connection((host, port), CLOSE_SECONDS) as plain:
        link = connection.tls_context().wrap_socket(plain, server_hostname=host) if connection.uses_tls else plain
        with link:
            if connection.uses_sasl:
                _log_in(link, connection)


def _log_in(link: socket.socket, connection: Connection) -> None:
    name = connection.sasl_mechanism
    _request(link, _SASL_HANDSHAKE, struct.pack(">h", len(name)) + name.encode())
    mechanism = get_sasl_mechanism(name)(
        sasl_mechanism=name,
        security_protocol=connection.security_protocol,
        sasl_plain_username=connection.sasl_username,
        sasl_plain_password=reveal(connection.sasl_password),
    )
    while not mechanism.is_done():
        token = mechanism.auth_bytes()
        answer = _request(link, _SASL_AUTHENTICATE, struct.pack(">i", len(token)) + token)
        [message_bytes] = struct.unpack_from(">h", answer)
        mechanism.receive(answer[2 + max(0, message_bytes) + 4 :])


def _request(link: socket.socket, api: tuple[int, int], body: bytes) -> bytes:
    """Raises the answer's error, or returns what follows its code."""
    request = struct.pack(">hhih", *api, 0, -1) + body  # Correlation id 0, and no client id.
    link.sendall(struct.pack(">i", len(request)) + request)
    with link.makefile("rb") as stream:
        [size] = struct.unpack(">I", stream.read(4))
        answer = stream.read(min(size, _LONGEST_ANSWER))
    _, code = struct.unpack_from(">ih", answer)
    if code:
        raise errors.for_code(code)()
    return answer[6:]
