"""Sending records, with or without transactions."""

from collections.abc import Callable, Sequence
from typing import Any

from confluent_kafka import Producer, TopicPartition

from streamer.brokers.base import BrokerError, Headers, Positions
from streamer.brokers.connection import (
    BATCH_BYTES,
    COMMIT_SECONDS,
    PRODUCER_TUNING,
    RECORD_BYTES,
    OverrunError,
    close_quietly,
    within,
)
from streamer.brokers.librdkafka.settings import Clients

_BY_KEY = -1

# Sending offsets can hang for ever once the group's coordinator shuts down (librdkafka issues 5456 and 5511). Any
# rolling restart may do that, so this wait is the shorter one.
OFFSETS_SECONDS = 10.0

PRODUCER_SETTINGS = PRODUCER_TUNING | {
    "enable.idempotence": True,
    "partitioner": "murmur2_random",  # Java's and kafka-python's; the default is CRC32.
    "batch.size": BATCH_BYTES,
    "message.max.bytes": RECORD_BYTES,
    "queue.buffering.max.messages": 0,  # No limit: one event's records must all fit.
    "queue.buffering.max.kbytes": 2**31 - 1,
    "delivery.report.only.error": True,
}


class LibrdkafkaSender:
    def __init__(self, clients: Clients, settings: dict[str, object] | None = None) -> None:
        failures: list[Any] = []
        report = {"on_delivery": lambda error, _message: failures.append(error)}
        self._clients, self._failures = clients, failures
        self._producer = clients.make(Producer, PRODUCER_SETTINGS | report | (settings or {}))

    def send(
        self, topic: str, keys: Sequence[bytes | None], values: Sequence[bytes | None], partition: int | None = None
    ) -> None:
        produce, place = self._producer.produce, _BY_KEY if partition is None else partition
        with self._clients.translated():
            for key, value in zip(keys, values, strict=True):
                produce(topic, value, key, place)

    def flush(self) -> None:
        unsent = self._watched(lambda producer: producer.flush(COMMIT_SECONDS))
        if self._failures:
            raise self._clients.failure(self._failures[0])
        if unsent:
            raise BrokerError(f"Kafka did not take {unsent} records in {COMMIT_SECONDS:g} s")

    def close(self) -> None:
        # Destroying a producer can block too, so the watchdog's thread must hold the last reference.
        held, self._producer = [self._producer], None
        close_quietly(lambda: _destroy(held.pop()))

    def _watched(self, call: Callable[[Any], Any], seconds: float = COMMIT_SECONDS + 1) -> Any:
        """librdkafka does not always keep its own timeouts."""
        producer = self._producer
        try:
            with self._clients.translated():
                return within(seconds, lambda: call(producer))
        except OverrunError:
            self._producer = None  # The call still uses it, so close() must not destroy it.
            raise


def _destroy(producer: Any) -> None:
    if producer is not None:
        producer.purge()
        producer.close()


class LibrdkafkaWriter(LibrdkafkaSender):
    def __init__(self, clients: Clients, group: str, transactional_id: str, batch_bytes: int) -> None:
        super().__init__(clients, {"transactional.id": transactional_id, "batch.size": batch_bytes})
        # By the group's name alone. The transactional id does the fencing, so a rebalance need not abort anything.
        with clients.outsider(group) as consumer:
            self._group = consumer.consumer_group_metadata()
        try:
            self._watched(lambda producer: producer.init_transactions(COMMIT_SECONDS))
        except Exception:
            self.close()
            raise

    def begin(self) -> None:
        with self._clients.translated():
            self._producer.begin_transaction()

    def send_with_headers(self, topic: str, key: bytes | None, value: bytes | None, headers: Headers) -> None:
        with self._clients.translated():
            self._producer.produce(topic, value, key, 0, headers=headers)

    def commit(self, topic: str, positions: Positions, note: str) -> None:
        offsets = [TopicPartition(topic, partition, offset, note) for partition, offset in positions.items()]
        self._watched(lambda producer: producer.send_offsets_to_transaction(offsets, self._group), OFFSETS_SECONDS)
        self._watched(lambda producer: producer.commit_transaction(COMMIT_SECONDS))
