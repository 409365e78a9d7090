"""What the in-memory broker's clients share."""

import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from streamer.brokers.base import BrokerError, GroupOffset, TopicConfig
from streamer.brokers.memory.log import Log


@dataclass
class StoredTopic:
    config: TopicConfig
    logs: list[Log]
    id: str = field(default_factory=lambda: uuid.uuid4().hex)


class Cluster:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.topics: dict[str, StoredTopic] = {}
        self.group_offsets: dict[tuple[str, str], dict[int, GroupOffset]] = defaultdict(dict)
        self.fault: Callable[[str], None] = lambda _step: None

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """One request, under the lock. `fault` may raise or block before it ("commit") and after it ("commit done")."""
        self.fault(name)
        with self.changed:
            yield
        self.fault(f"{name} done")

    def topic(self, name: str) -> StoredTopic:
        if name not in self.topics:
            raise BrokerError(f"there is no topic {name}")
        return self.topics[name]

    def log(self, topic: str, partition: int) -> Log:
        if partition >= len(logs := self.topic(topic).logs):
            raise BrokerError(f"the topic {topic} has no partition {partition}")
        return logs[partition]
