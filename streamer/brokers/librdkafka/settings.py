"""A Connection in librdkafka's words, and its errors in ours."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException

from streamer.brokers import connection as shared
from streamer.brokers.base import BrokerError
from streamer.brokers.connection import Connection, reveal
from streamer.model.errors import SetupError

_FORBIDDEN = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
)
_MISCONFIGURED = (
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError.INCONSISTENT_GROUP_PROTOCOL,
)

_log = logging.getLogger("librdkafka")
_log.addHandler(logging.NullHandler())
# Every client gets all of the user's options, and would warn of those that are meant for the other kind.
_log.addFilter(lambda record: "will be ignored by this" not in record.getMessage())


class Clients:
    """Makes librdkafka's clients for one connection, and keeps what they report in the background."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._refusal: SetupError | None = None

    def make(self, client: Any, settings: Mapping[str, object]) -> Any:
        """Does not block. `settings` lose to the user's options."""
        options = {name: value.text for name, value in self._connection.options.items()}
        config = {name: value for name, value in self._common().items() if value is not None}
        try:
            return client({**config, **settings, **options})
        except KafkaException as error:
            raise shared.misconfigured(error.args[0].str()) from error
        except (TypeError, ValueError) as error:
            raise shared.misconfigured(error) from error

    @contextmanager
    def translated(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            raise self.failure(error.args[0]) from error
        except (BufferError, RuntimeError, SystemError) as error:
            # A full queue, a closed client, or a fatal error that came while a callback was running.
            raise BrokerError(str(error.__cause__ or error)) from error

    @contextmanager
    def outsider(self, group: str) -> Iterator[Any]:
        """A consumer that names the group but never joins it."""
        consumer = self.make(Consumer, {"group.id": group, "enable.auto.commit": False})
        try:
            with self.translated():
                yield consumer
        finally:
            shared.close_quietly(consumer.close)

    def failure(self, error: Any) -> Exception:
        """A refused login shows only as a timeout, so the reason that was reported apart comes first."""
        if self._refusal:
            return self._refusal
        if error.code() in _FORBIDDEN:
            return shared.forbidden(error.str())
        if error.code() in _MISCONFIGURED:
            return shared.misconfigured(error.str())
        return BrokerError(f"{error.name()}: {error.str()}")

    def _note(self, error: Any) -> None:
        # "Local:" marks a connection that broke during the login, which is no verdict on the password.
        if error.code() == KafkaError._AUTHENTICATION and "Local:" not in error.str():
            self._refusal = shared.login_refused(error.str())
        elif error.code() == KafkaError._SSL and "certificate verify failed" in error.str():
            self._refusal = shared.untrusted("certificate verify failed")

    def _common(self) -> dict[str, object]:
        connection = self._connection
        return {
            "bootstrap.servers": connection.servers,
            "client.id": "streamer",
            "allow.auto.create.topics": False,
            "reconnect.backoff.max.ms": 1000,
            "socket.nagle.disable": True,
            "error_cb": self._note,
            "logger": _log,
            "security.protocol": connection.security_protocol,
            "sasl.mechanism": connection.sasl_mechanism if connection.uses_sasl else None,
            "sasl.username": connection.sasl_username,
            "sasl.password": reveal(connection.sasl_password),
            "ssl.ca.location": connection.ssl_ca_file,
            "ssl.certificate.location": connection.ssl_cert_file,
            "ssl.key.location": connection.ssl_key_file or connection.ssl_cert_file,
            "ssl.key.password": reveal(connection.ssl_key_password),
        }
