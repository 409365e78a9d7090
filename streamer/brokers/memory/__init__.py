"""A broker inside the process, for the demo and for tests."""

from streamer.brokers.memory.broker import MemoryBroker

__all__ = ["MemoryBroker"]
