"""kafka-python's admin client keeps asking the group's first coordinator, and reports its refusal as data."""

from types import SimpleNamespace

import pytest

from streamer.brokers.base import BrokerError
from streamer.brokers.connection import Connection
from streamer.brokers.kafka_python.broker import KafkaPythonBroker
from streamer.brokers.kafka_python.settings import Clients


def test_a_former_coordinators_answer_is_not_an_empty_group_and_the_next_question_finds_the_new_one(monkeypatch):
    member = {"member_id": "me", "member_assignment": {"assigned_partitions": [{"topic": "state", "partitions": [0]}]}}
    answers = iter([{"error": "NotCoordinatorError", "members": []}, {"error": None, "members": [member]}])

    def new_admin(*_):
        answer = next(answers)
        return SimpleNamespace(describe_groups=lambda _: {"group": answer}, close=lambda: None)

    monkeypatch.setattr(Clients, "make", new_admin)
    broker = KafkaPythonBroker(Connection("127.0.0.1:1"))
    with pytest.raises(BrokerError, match="NotCoordinatorError"):
        broker._members("group")
    assert broker._members("group") == {"me": {"state"}}
