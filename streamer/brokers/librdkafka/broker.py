"""The cluster, through librdkafka's admin client.

Groups are asked about through consumers instead: the admin calls can crash the process when a coordinator moves
(librdkafka issues 4605 and 5040).
"""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, wait
from typing import Any

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, OffsetSpec, ResourceType  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from streamer.brokers.base import Edge, GroupOffset, Positions, Topic, TopicConfig
from streamer.brokers.connection import ASK_SECONDS, Connection, not_created
from streamer.brokers.librdkafka.consumers import LibrdkafkaMembership, LibrdkafkaReader
from streamer.brokers.librdkafka.producer import LibrdkafkaSender, LibrdkafkaWriter
from streamer.brokers.librdkafka.settings import Clients

_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.POLICY_VIOLATION,
    KafkaError.TOPIC_EXCEPTION,
    KafkaError.INVALID_CONFIG,
)


class LibrdkafkaBroker:
    def __init__(self, connection: Connection) -> None:
        self._clients = Clients(connection)
        self._admin = self._clients.make(AdminClient, {})

    def topic(self, name: str) -> Topic | None:
        answer = self._admin.describe_topics(TopicCollection([name]), request_timeout=ASK_SECONDS)[name]
        if (error := self._error(answer)) and error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            return None
        found = self._result(answer)
        high, low = found.topic_id.get_most_significant_bits(), found.topic_id.get_least_significant_bits()
        return Topic(f"{high % 2**64:016x}{low % 2**64:016x}" if high or low else "", len(found.partitions))

    def config(self, topic: str) -> TopicConfig:
        resource = ConfigResource(ResourceType.TOPIC, topic)
        config = self._result(self._admin.describe_configs([resource], request_timeout=ASK_SECONDS)[resource])
        return TopicConfig.parse({name: entry.value for name, entry in config.items()})

    def create_topic(self, name: str, partitions: int = 1, config: Mapping[str, str] | None = None) -> None:
        request = NewTopic(name, partitions, config=dict(config or {}))
        error = self._error(self._admin.create_topics([request], request_timeout=ASK_SECONDS)[name])
        if error and error.code() in _REFUSALS:
            raise not_created(name, error.str())
        if error and error.code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise self._clients.failure(error)

    def offsets(self, topic: str, partitions: int, edge: Edge) -> Positions:
        spec = OffsetSpec.earliest() if edge == "start" else OffsetSpec.latest()  # type: ignore[no-untyped-call]
        isolation = IsolationLevel.READ_COMMITTED if edge == "stable" else IsolationLevel.READ_UNCOMMITTED
        request = {TopicPartition(topic, partition): spec for partition in range(partitions)}
        answers = self._admin.list_offsets(request, isolation_level=isolation, request_timeout=ASK_SECONDS)
        return {each.partition: self._result(answer).offset for each, answer in answers.items()}

    def group_offsets(self, group: str, topic: str) -> dict[int, GroupOffset]:
        if (found := self.topic(topic)) is None:
            return {}
        request = [TopicPartition(topic, partition) for partition in range(found.partitions)]
        with self._clients.outsider(group) as consumer:
            answers = consumer.committed(request, ASK_SECONDS)
        for error in filter(None, (each.error for each in answers)):
            raise self._clients.failure(error)
        return {each.partition: GroupOffset(each.offset, each.metadata or "") for each in answers if each.offset >= 0}

    def reader(self, group: str, topic: str, positions: Positions) -> LibrdkafkaReader:
        return LibrdkafkaReader(self._clients, group, topic, positions)

    def sender(self) -> LibrdkafkaSender:
        return LibrdkafkaSender(self._clients)

    def writer(self, group: str, transactional_id: str, batch_bytes: int) -> LibrdkafkaWriter:
        return LibrdkafkaWriter(self._clients, group, transactional_id, batch_bytes)

    def join(self, group: str, topics: Sequence[str]) -> LibrdkafkaMembership:
        return LibrdkafkaMembership(self._clients, group, topics)

    def close(self) -> None:
        """The admin client closes when the last reference to it goes."""

    def _error(self, answer: Future[Any]) -> Any:
        """Wait for an answer, and return its KafkaError if it is one."""
        admin = self._admin
        wait([answer], 2 * ASK_SECONDS)
        admin.poll(0)  # Delivers its log and its connection errors.
        failure = answer.exception() if answer.done() else KafkaException(KafkaError(KafkaError._TIMED_OUT))
        error = failure.args[0] if isinstance(failure, KafkaException) else None
        if error and error.code() < 0 and admin is self._admin:  # Its own errors: its view of the cluster may be stale.
            self._replace_admin()
        return error

    def _replace_admin(self) -> None:
        """The old one is destroyed on a thread of its own, as that can block, once nobody is waiting on it."""
        held, self._admin = [self._admin], self._clients.make(AdminClient, {})
        timer = threading.Timer(3 * ASK_SECONDS, held.clear)
        timer.daemon = True
        timer.start()

    def _result(self, answer: Future[Any]) -> Any:
        if error := self._error(answer):
            raise self._clients.failure(error)
        return answer.result()
