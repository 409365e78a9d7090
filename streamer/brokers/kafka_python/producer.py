"""Sending records, with or without transactions."""

from collections.abc import Sequence
from typing import Any

from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition

from streamer.brokers.base import Headers, Positions
from streamer.brokers.connection import (
    BATCH_BYTES,
    COMMIT_SECONDS,
    PRODUCER_TUNING,
    RECORD_BYTES,
    close_quietly,
    within,
)
from streamer.brokers.kafka_python.settings import Clients, translated

PRODUCER_SETTINGS = PRODUCER_TUNING | {
    "batch_size": BATCH_BYTES,
    "max_request_size": RECORD_BYTES,
    "max_block_ms": int(COMMIT_SECONDS * 1000),
}


class KafkaPythonSender:
    @translated()
    def __init__(self, clients: Clients, **settings: object) -> None:
        self._producer = clients.make(KafkaProducer, PRODUCER_SETTINGS | {"enable_idempotence": True} | settings)
        self._sent: list[Any] = []

    @translated()
    def send(
        self, topic: str, keys: Sequence[bytes | None], values: Sequence[bytes | None], partition: int | None = None
    ) -> None:
        send = self._producer.send
        self._sent += [send(topic, value, key, None, partition) for key, value in zip(keys, values, strict=True)]

    @translated()
    def flush(self) -> None:
        # Neither flush() nor commit_transaction() reports every failed send: only its future does.
        self._producer.flush(COMMIT_SECONDS)
        for future in self._sent:
            if not future.succeeded():
                future.get(COMMIT_SECONDS)
        self._sent.clear()

    def close(self) -> None:
        # close() alone gives up at its flush when the broker is away, and leaves the I/O thread retrying.
        self._producer._sender.force_close()
        close_quietly(lambda: self._producer.close(timeout=1))


class KafkaPythonWriter(KafkaPythonSender):
    @translated()
    def __init__(self, clients: Clients, group: str, transactional_id: str, batch_bytes: int) -> None:
        super().__init__(clients, transactional_id=transactional_id, batch_size=batch_bytes)
        self._group = group
        # Told that its epoch is stale, a producer would otherwise ask for a new one, which fences the new owner.
        self._producer._transaction_manager._supports_epoch_bump = lambda: False
        try:
            self._producer.init_transactions()
        except Exception:
            self.close()
            raise

    @translated()
    def begin(self) -> None:
        self._producer.begin_transaction()

    @translated()
    def send_with_headers(self, topic: str, key: bytes | None, value: bytes | None, headers: Headers) -> None:
        self._sent.append(self._producer.send(topic, value, key, headers, 0))

    @translated()
    def commit(self, topic: str, positions: Positions, note: str) -> None:
        offsets = {TopicPartition(topic, each): OffsetAndMetadata(offset, note) for each, offset in positions.items()}
        self.flush()
        within(COMMIT_SECONDS, lambda: self._finish(offsets))

    def _finish(self, offsets: dict[Any, Any]) -> None:
        # By the group's name alone. The transactional id does the fencing, so a rebalance need not abort anything.
        self._producer.send_offsets_to_transaction(offsets, self._group)
        self._producer.commit_transaction()
