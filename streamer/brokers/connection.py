"""How to reach a real cluster, and what both Kafka clients do alike."""

import ssl
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from streamer.brokers.base import BrokerError
from streamer.model.errors import SetupError, quoted

Result = TypeVar("Result")

ASK_SECONDS = 5.0  # for a question about topics, offsets or the group
COMMIT_SECONDS = 30.0  # for each step of a transaction
CLOSE_SECONDS = 2.0
BATCH_BYTES = 256 * 1024
RECORD_BYTES = 64 * 2**20  # a limit that is never the first one met: the topic's own decides

# Both clients know these, and --kafka-option overrides them.
GROUP_TUNING = {"session.timeout.ms": 15_000, "heartbeat.interval.ms": 1000}
PRODUCER_TUNING = {
    # Long enough for an event that moves a million clients. A successor does not wait for it, but aborts at once.
    "transaction.timeout.ms": 300_000,
    # A transaction that starts right after a commit is told to try again, and sleeps this long.
    "retry.backoff.ms": 5,
    "linger.ms": 20,
}

# Exactly-once, or the way that regions are shared out, depends on these.
_RESERVED = frozenset(
    """acks request.required.acks enable.idempotence transactional.id retries message.send.max.retries
    isolation.level enable.auto.commit auto.commit.enable auto.offset.reset enable.partition.eof group.id
    group.protocol partition.assignment.strategy partitioner allow.auto.create.topics
    batch.size max.request.size message.max.bytes delivery.report.only.error
    key.serializer value.serializer key.deserializer value.deserializer
    bootstrap.servers metadata.broker.list""".split()  # noqa: SIM905
)


class OverrunError(BrokerError):
    """The watchdog gave up on a call, which may still be running."""


@dataclass(frozen=True)
class Secret:
    """Text that shows in no log, message or traceback."""

    text: str = field(repr=False)


@dataclass(frozen=True)
class Connection:
    servers: str
    security_protocol: str = "PLAINTEXT"
    sasl_mechanism: str = "PLAIN"
    sasl_username: str | None = None
    sasl_password: Secret | None = None
    ssl_ca_file: Path | None = None
    ssl_cert_file: Path | None = None
    ssl_key_file: Path | None = None
    ssl_key_password: Secret | None = None
    options: Mapping[str, Secret] = field(default_factory=dict)  # by dotted name; any of them may be a credential

    def __post_init__(self) -> None:
        if reserved := sorted(_RESERVED & {name.removeprefix("topic.") for name in self.options}):
            raise SetupError(f"--kafka-option cannot set {quoted(reserved[0])}, which streamer depends on: remove it")
        if self.uses_sasl and not (self.sasl_username and self.sasl_password):
            raise SetupError(f"{self.security_protocol} needs --sasl-username, and --sasl-password or its -file")
        if not self.uses_sasl and (self.sasl_username or self.sasl_password):
            raise SetupError(f"{self.security_protocol} would ignore the SASL user: set --security-protocol SASL_SSL")
        if not self.uses_tls and (self.ssl_ca_file or self.ssl_cert_file or self.ssl_key_file):
            raise SetupError(
                f"{self.security_protocol} would ignore the TLS files: set --security-protocol SSL or SASL_SSL"
            )
        if self.ssl_key_file and not self.ssl_cert_file:
            raise SetupError("--ssl-key-file needs its certificate: give --ssl-cert-file too")
        if self.uses_tls:
            self.tls_context()

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    def tls_context(self) -> ssl.SSLContext:
        """The TLS files, loaded. Neither client says which file is wrong, so this does."""
        try:
            context = ssl.create_default_context(cafile=self.ssl_ca_file)
        except OSError as error:
            raise SetupError(f"cannot load --ssl-ca-file {self.ssl_ca_file}: {error}; give a PEM file") from error
        if self.ssl_cert_file:
            try:
                context.load_cert_chain(self.ssl_cert_file, self.ssl_key_file, reveal(self.ssl_key_password) or "")
            except OSError as error:
                raise SetupError(
                    f"cannot load --ssl-cert-file {self.ssl_cert_file} and its key: {error}; "
                    "check that they are a PEM pair, and --ssl-key-password"
                ) from error
        return context


def reveal(secret: Secret | None) -> str | None:
    return None if secret is None else secret.text


def login_refused(detail: object) -> SetupError:
    return SetupError(f"Kafka refused the login: check --sasl-username, the password and --sasl-mechanism ({detail})")


def untrusted(detail: object) -> SetupError:
    return SetupError(f"the broker's TLS certificate is not trusted: check --ssl-ca-file and the host name ({detail})")


def forbidden(detail: object) -> SetupError:
    return SetupError(f"Kafka denied access: grant this user the ACLs that docs/worker.md lists ({detail})")


def misconfigured(detail: object) -> SetupError:
    return SetupError(f"Kafka or its client refuses a setting: check --kafka-option and --group ({detail})")


def not_created(topic: str, detail: object) -> SetupError:
    return SetupError(f"cannot create the topic {topic}: create it yourself, as docs/worker.md describes ({detail})")


def within(seconds: float, call: Callable[[], Result]) -> Result:
    """A watchdog for client calls that have no timeout, or ignore it. One that overruns is left on its thread."""
    outcome: Future[Result] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, name="kafka-call", daemon=True).start()
    try:
        return outcome.result(seconds)
    except TimeoutError:
        raise OverrunError(f"Kafka did not answer in {seconds:g} s") from None


def close_quietly(close: Callable[[], object]) -> None:
    with suppress(Exception):
        within(CLOSE_SECONDS, close)
