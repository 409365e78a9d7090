"""Sends events to a topic, and waits for a broker that is away."""

import threading
from collections.abc import Iterator

import structlog

from streamer.brokers.base import Broker, BrokerError, Sender
from streamer.simulation.pacing import send_paced
from streamer.simulation.traffic import Event

_RETRY_SECONDS = 1.0


def send_to_topic(events: Iterator[Event], broker: Broker, topic: str, rate: float, stop: threading.Event) -> None:
    """As `send_paced`, into a topic that it creates if need be. A batch in doubt is sent again."""
    log = structlog.get_logger().bind(topic=topic)
    sender: Sender | None = None

    def send(batch: list[Event]) -> None:
        nonlocal sender
        while True:
            try:
                sender = sender or _sender(broker, topic)
                sender.send(topic, [key for key, _ in batch], [value for _, value in batch])
                return sender.flush()
            except BrokerError as error:
                log.warning("cannot send events; trying again", cause=str(error))
            if sender:
                sender.close()
            sender = None
            if stop.wait(_RETRY_SECONDS):
                return None

    log.info("sending simulated events", rate=rate)
    try:
        send_paced(events, send, rate, stop)
    finally:
        if sender:
            sender.close()


def _sender(broker: Broker, topic: str) -> Sender:
    if broker.topic(topic) is None:  # Asking first needs no right to create.
        broker.create_topic(topic)
    return broker.sender()
