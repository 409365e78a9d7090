"""Sending records, with or without transactions."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaTimeoutError
from kafka.protocol.producer import EndTxnRequest

from streamer.brokers.base import BrokerError, Headers, Positions
from streamer.brokers.connection import BATCH_BYTES, COMMIT_SECONDS, PRODUCER_TUNING, RECORD_BYTES
from streamer.brokers.kafka_python.settings import Clients, translated
from streamer.brokers.watchdog import close_quietly, within

PRODUCER_SETTINGS = PRODUCER_TUNING | {
    "batch_size": BATCH_BYTES,
    "max_request_size": RECORD_BYTES,
    "delivery_timeout_ms": PRODUCER_TUNING["transaction.timeout.ms"],  # flush() gives up sooner if nothing moves.
    "max_block_ms": int(COMMIT_SECONDS * 1000),
}


class KafkaPythonSender:
    """A Sender on kafka-python."""

    @translated()
    def __init__(self, clients: Clients, **settings: object) -> None:
        self._producer = clients.make(KafkaProducer, PRODUCER_SETTINGS | {"enable_idempotence": True} | settings)
        self._sent: list[Any] = []

    @translated()
    def send(
        self, topic: str, keys: Sequence[bytes | None], values: Sequence[bytes | None], partition: int | None = None
    ) -> None:
        send = self._producer.send
        records = zip(keys, values, strict=True)
        for key, value in records:
            self._sent.append(future := send(topic, value, key, None, partition))
            if partition is not None and not future.failed():
                self._append(TopicPartition(topic, partition), records)

    def _append(self, partition: Any, records: Iterable[tuple[bytes | None, bytes | None]]) -> None:
        """Queue all of the records behind one that the client's send() has just taken.

        It has found the partition and added it to the transaction, and would check both again for every record.
        """
        append = self._producer._accumulator.append
        for key, value in records:
            future, _, starts_batch, _ = append(partition, None, key, value, [])
            self._sent.append(future)
            if starts_batch:
                self._producer._sender.wakeup()

    @translated()
    def send_with_headers(self, topic: str, key: bytes | None, value: bytes | None, headers: Headers) -> None:
        self._sent.append(self._producer.send(topic, value, key, headers, 0))

    @translated()
    def flush(self) -> None:
        while self._sent:
            with suppress(KafkaTimeoutError):
                self._producer.flush(COMMIT_SECONDS)
            # Neither flush() nor commit_transaction() reports every failed send: only its future does.
            unsent = [future for future in self._sent if not future.succeeded()]
            for future in unsent:
                if future.failed():
                    raise future.exception
            if len(unsent) == len(self._sent):
                raise BrokerError(f"Kafka took none of {len(unsent)} records in {COMMIT_SECONDS:g} s")
            self._sent = unsent

    def close(self) -> None:
        # close() alone gives up at its flush when the broker is away, and leaves the I/O thread retrying.
        self._producer._sender.force_close()
        close_quietly(lambda: self._producer.close(timeout=1))


class KafkaPythonWriter(KafkaPythonSender):
    """A Writer on kafka-python."""

    @translated()
    def __init__(self, clients: Clients, group: str, transactional_id: str, batch_bytes: int) -> None:
        super().__init__(clients, transactional_id=transactional_id, batch_size=batch_bytes)
        self._group = group
        # Told that its epoch is stale, a producer would otherwise ask for a new one, which fences the new owner.
        self._producer._transaction_manager._supports_epoch_bump = lambda: False
        self._commit_requests = 0
        self._count_commit_requests()
        try:
            self._producer.init_transactions()
        except Exception:
            self.close()
            raise

    @translated()
    def begin(self) -> None:
        self._producer.begin_transaction()

    @translated()
    def commit(self, topic: str, positions: Positions, note: str) -> int:
        offsets = {TopicPartition(topic, each): OffsetAndMetadata(offset, note) for each, offset in positions.items()}
        self.flush()
        self._commit_requests = 0
        within(COMMIT_SECONDS, lambda: self._finish(offsets))
        return self._commit_requests

    def _count_commit_requests(self) -> None:
        """Count at the one call through which the producer's I/O thread sends any request."""
        client = self._producer._sender._client
        send = client.send

        def send_and_count(node: object, request: object, *arguments: object, **named: object) -> object:
            self._commit_requests += isinstance(request, EndTxnRequest)
            return send(node, request, *arguments, **named)

        client.send = send_and_count

    def _finish(self, offsets: dict[Any, Any]) -> None:
        # By the group's name alone. The transactional id does the fencing, so a rebalance need not abort anything.
        self._producer.send_offsets_to_transaction(offsets, self._group)
        self._producer.commit_transaction()
