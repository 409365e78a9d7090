"""What the worker relies on, of the in-memory broker and of real Kafka through either client."""

import cProfile
import pstats
import struct
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, nullcontext
from unittest.mock import MagicMock, Mock

import pytest
from kafka import IsolationLevel, KafkaAdminClient
from kafka.admin import MemberToRemove
from kafka.record import MemoryRecords
from kafka.structs import MemberState

from harness.processes.kafka import until
from streamer.brokers.base import BrokerError
from streamer.brokers.connection import Connection
from streamer.brokers.kafka_python.broker import KafkaPythonBroker
from streamer.brokers.kafka_python.consumers import _PartitionRecords
from streamer.brokers.librdkafka.broker import LibrdkafkaBroker, _note_of
from streamer.brokers.librdkafka.producer import LibrdkafkaWriter
from streamer.brokers.memory import MemoryBroker
from streamer.brokers.secret import Secret

REAL = {"kafka-python": KafkaPythonBroker, "librdkafka": LibrdkafkaBroker}
BATCH_BYTES = 60_000


def real_broker(name, cluster):
    return REAL[name](Connection(cluster.servers, options={"heartbeat.interval.ms": Secret("200")}))


@pytest.fixture(params=["memory", *(pytest.param(name, marks=pytest.mark.kafka) for name in REAL)])
def broker(request):
    in_memory = request.param == "memory"
    with closing(
        MemoryBroker() if in_memory else real_broker(request.param, request.getfixturevalue("cluster"))
    ) as made:
        yield made


@pytest.fixture
def hold():
    with ExitStack() as stack:
        yield lambda client: stack.enter_context(closing(client))


def new_topic(broker, partitions=1, config=None):
    name = f"t{uuid.uuid4().hex}"
    broker.create_topic(name, partitions, config)
    until(lambda: broker.topic(name), name)
    return name


def read_all(broker, topic, partitions=1):
    """(partition, offset, key, value) of what is committed. Ends only if positions get past markers and aborts."""
    ends, records = broker.offsets(topic, partitions, "stable"), []
    with closing(broker.reader(topic, topic, dict.fromkeys(ends, 0))) as reader:

        def read():
            batch = reader.read(3, 0.05)
            assert len(batch.values) <= 3
            records.extend(zip(batch.partitions, batch.offsets, batch.keys, batch.values, strict=True))
            return reader.positions() == ends

        until(read, "the end", 30, 0)
    return records


def settled(broker, topic, end):
    """A commit returns before its markers are written."""
    until(lambda: broker.offsets(topic, 1, "stable") == {0: end}, "the marker", 30)


def test_a_topic_is_created_once_and_described(broker):
    assert broker.topic("absent") is None
    name = new_topic(broker, 3, {"cleanup.policy": "compact,delete", "max.message.bytes": "70000"})
    first = broker.topic(name)
    broker.create_topic(name, 5)
    assert broker.topic(name) == first != broker.topic(new_topic(broker, 3))
    assert first.partitions == 3
    assert broker.config(name) == ({"compact", "delete"}, 70000)
    assert broker.topic("absent") is None


def test_records_keep_their_bytes_and_keys_go_where_java_puts_them(broker, hold):
    topic, sender = new_topic(broker, 6), hold(broker.sender())
    # From Kafka's own test of murmur2, made positive and taken modulo 6.
    hashes = {b"21": -973932308, b"foobar": -790332482, b"a-little-bit-long-string": -985981536, b"abc": 479470107}
    values = [b"", None, b"\xff\x00", b"x" * 100_000]
    sender.send(topic, list(hashes), values)
    sender.flush()
    found = {key: (partition, value) for partition, _, key, value in read_all(broker, topic, 6)}
    assert found == {key: ((hashes[key] & 0x7FFFFFFF) % 6, value) for key, value in zip(hashes, values, strict=True)}


def test_one_send_to_a_partition_keeps_its_order_over_many_batches(broker, hold):
    topic = new_topic(broker, 2)
    records = [(b"%d" % number, bytes([number]) * (BATCH_BYTES // 7)) for number in range(30)]
    records += [(None, b"no key"), (b"no value", None)]
    writer = hold(broker.writer(topic, topic, BATCH_BYTES))
    writer.begin()
    writer.send(topic, *zip(*records, strict=True), 1)
    writer.commit(topic, {0: 1}, "")
    until(lambda: broker.offsets(topic, 2, "stable")[1] > len(records), "the commit's marker")
    assert read_all(broker, topic, 2) == [(1, offset, *record) for offset, record in enumerate(records)]


def test_a_transaction_shows_whole_with_its_offsets_or_not_at_all(broker, hold):
    topic, other = new_topic(broker), new_topic(broker)
    writer = hold(broker.writer(topic, topic, BATCH_BYTES))
    writer.begin()
    writer.send(topic, [b"a", b"b"], [b"1", b"2"], 0)
    writer.send_with_headers(other, None, b"3", [("reason", b"why")])
    writer.flush()
    assert [broker.offsets(topic, 1, kind)[0] for kind in ("start", "stable", "end")] == [0, 0, 2]
    assert hold(broker.reader(topic, topic, {0: 0})).read(10, 0.3).values == []
    assert writer.commit(other, {0: 7}, "note") == 1, "the client no longer shows how often it sent the commit"
    settled(broker, topic, 3)
    settled(broker, other, 2)
    assert read_all(broker, topic) == [(0, 0, b"a", b"1"), (0, 1, b"b", b"2")]
    assert read_all(broker, other) == [(0, 0, None, b"3")]
    [(partition, stored)] = until(lambda: broker.group_offsets(topic, other), "offsets", 30).items()
    assert (partition, stored.offset, stored.note[:4]) == (0, 7, "note")
    assert broker.group_offsets(topic, topic) == {}


def test_a_reader_gives_headers_only_when_asked(broker, hold):
    topic = new_topic(broker)
    writer = hold(broker.writer(topic, topic, BATCH_BYTES))
    writer.begin()
    writer.send_with_headers(topic, b"key", b"value", [("type", b"join")])
    writer.commit(topic, {0: 0}, "")
    for with_headers, headers in ((True, [[("type", b"join")]]), (False, [])):
        reader = hold(broker.reader(topic, topic, {0: 0}, with_headers=with_headers))
        assert list(until(lambda: (batch := reader.read(1, 0.1)).values and batch, "it").headers) == headers  # noqa: B023


@pytest.mark.kafka
def test_kafka_pythons_positions_go_through_the_partitions_once(cluster, hold):
    broker = hold(real_broker("kafka-python", cluster))
    calls = {}
    for partitions in (3, 30):
        topic = new_topic(broker, partitions)
        reader = hold(broker.reader(topic, topic, dict.fromkeys(range(partitions), 0)))
        reader.read(1, 0.1)
        with cProfile.Profile() as profile:
            assert reader.positions() == dict.fromkeys(range(partitions), 0)
        calls[partitions] = pstats.Stats(profile).total_calls
    assert calls[30] <= 10 * calls[3]
    assert calls[30] < 30 * 30


def test_a_new_writer_fences_the_old_and_aborts_its_transaction(broker, hold):
    topic = new_topic(broker)
    old = hold(broker.writer(topic, topic, BATCH_BYTES))
    old.begin()
    old.send(topic, [b"old"], [b"1"], 0)
    old.flush()
    new = hold(broker.writer(topic, topic, BATCH_BYTES))
    assert broker.offsets(topic, 1, "stable") == broker.offsets(topic, 1, "end") == {0: 2}
    assert read_all(broker, topic) == []
    with pytest.raises(BrokerError):
        old.commit(topic, {0: 1}, "old")
    new.begin()
    new.send(topic, [b"new"], [b"2"], 0)
    new.commit(topic, {0: 2}, "new")
    settled(broker, topic, 4)
    assert read_all(broker, topic) == [(0, 2, b"new", b"2")]


def test_a_fenced_writer_that_sends_on_does_not_take_the_id_back(broker, hold):
    topic = new_topic(broker)
    old = hold(broker.writer(topic, topic, BATCH_BYTES))

    def send(writer):
        writer.send(topic, [b"key"], [b"value"], 0)
        writer.flush()

    old.begin()
    send(old)
    new = hold(broker.writer(topic, topic, BATCH_BYTES))
    new.begin()
    send(new)
    with pytest.raises(BrokerError):
        send(old)
    time.sleep(0.5)  # For whatever its client does by itself.
    new.commit(topic, {0: 1}, "")


def test_a_failed_send_fails_the_commit(broker, hold):
    topic = new_topic(broker, config={"max.message.bytes": "70000"})
    writer = hold(broker.writer(topic, topic, BATCH_BYTES))

    def transact():
        writer.begin()
        writer.send(topic, [b"fits", b"does not"], [b"1", b"x" * 80_000], 0)
        writer.commit(topic, {0: 1}, "")

    with pytest.raises(BrokerError):
        transact()
    hold(broker.writer(topic, topic, BATCH_BYTES))
    assert read_all(broker, topic) == []
    assert broker.group_offsets(topic, topic) == {}


def test_a_failed_send_fails_the_flush(broker, hold):
    topic, sender = new_topic(broker, config={"max.message.bytes": "70000"}), hold(broker.sender())

    def send():
        sender.send(topic, [b"too large"], [b"x" * 80_000])
        sender.flush()

    with pytest.raises(BrokerError):
        send()


@pytest.mark.kafka
def test_librdkafka_lets_go_of_stored_records_before_any_flush(cluster, hold):
    broker = hold(real_broker("librdkafka", cluster))
    topic = new_topic(broker)
    sender = hold(broker.sender())
    sender.send(topic, [None] * 10, [b"record"] * 10, 0)
    until(lambda: sender.send(topic, [], []) or not len(sender._producer), "an empty queue", 30)


def test_a_librdkafka_call_that_hangs_fails_the_commit_and_its_producer_is_left_alone(monkeypatch):
    monkeypatch.setattr("streamer.brokers.librdkafka.producer.OFFSETS_SECONDS", 0.05)
    clients, release = MagicMock(translated=nullcontext), threading.Event()
    producer = clients.make.return_value
    producer.send_offsets_to_transaction.side_effect = lambda *_: release.wait()
    with closing(LibrdkafkaWriter(clients, "group", "id", BATCH_BYTES)) as writer, pytest.raises(BrokerError):
        writer.commit("topic", {0: 1}, "")
    release.set()
    producer.commit_transaction.assert_not_called()
    producer.close.assert_not_called()


def test_librdkafka_gives_a_note_that_stray_bytes_follow():
    class Offset:
        metadata = property(lambda _: b"note;7\xc3(".decode())

    assert _note_of(Offset()) == "note;7"


def test_kafka_python_reads_past_a_marker_that_compaction_left_empty():
    transactional_control = 0x30
    rest = struct.pack(">ibIhiqqqhii", 0, 2, 0, transactional_control, 0, 0, 0, 7, 0, -1, 0)  # No records follow.
    batch = MemoryRecords(struct.pack(">qi", 41, len(rest)) + rest)
    fetched = _PartitionRecords(
        41, ("topic", 0), batch, check_crcs=False, isolation_level=IsolationLevel.READ_COMMITTED
    )
    assert (fetched.take(), fetched.next_fetch_offset) == ([], 42)


def test_a_position_out_of_range_is_an_error_and_not_a_jump(broker, hold):
    topic = new_topic(broker)
    reader = hold(broker.reader(topic, topic, {0: 5}))
    with pytest.raises(BrokerError):
        until(lambda: reader.read(1, 0.1).values, "an error", 30)


def shared_out(members, sizes):
    def shares():
        polled = list(threads.map(lambda member: member.poll(0.2), members))
        return sorted(map(len, polled)) == sizes and polled == [member.confirm() for member in members] and polled

    with ThreadPoolExecutor(len(members)) as threads:  # A rebalance needs them all to be polling.
        return until(shares, f"shares of {sizes}", 60, 0)


def check_group(first_broker, second_broker, hold):
    topics = [new_topic(first_broker) for _ in range(4)]
    first = hold(first_broker.join(topics[0], topics))
    assert shared_out([first], [4]) == [set(topics)]
    second = second_broker.join(topics[0], topics)
    kept, moved = shared_out([first, hold(second)], [2, 2])
    assert kept | moved == set(topics)
    third = hold(first_broker.join(topics[0], topics))
    after = shared_out([first, second, third], [1, 1, 2])
    assert after[0] <= kept
    assert after[1] <= moved
    second.close()
    assert set.union(*shared_out([first, third], [2, 2])) == set(topics)


def test_a_group_shares_topics_evenly_and_moves_few(broker, hold):
    check_group(broker, broker, hold)


@pytest.mark.kafka
def test_kafka_python_finishes_a_join_that_it_forgot(cluster, hold):
    broker = hold(real_broker("kafka-python", cluster))
    member = hold(broker.join(topic := new_topic(broker), [topic]))
    coordinator = member._consumer._coordinator
    until(lambda: member.poll(0.2) and coordinator.stable(), "the first join", 60)
    coordinator.state, coordinator.rejoin_needed = MemberState.REBALANCING, False
    until(lambda: member.poll(0.2) and coordinator.stable(), "the second", 60)


@pytest.mark.kafka
@pytest.mark.parametrize("name", REAL)
def test_an_expelled_member_comes_back_without_displacing_its_successor(cluster, hold, name):
    broker = hold(real_broker(name, cluster))
    expelled = hold(broker.join(group := new_topic(broker), [group]))
    shared_out([expelled], [1])
    admin = hold(KafkaAdminClient(bootstrap_servers=cluster.servers))
    [member] = admin.describe_groups([group])[group]["members"]
    admin.remove_group_members(group, [MemberToRemove(member["member_id"])])
    successor = hold(broker.join(group, [group]))
    shared_out([successor], [1])

    def kept_it(timeout):
        assert successor.poll(timeout) == {group}
        return {group}

    assert shared_out([expelled, Mock(poll=kept_it, confirm=successor.confirm)], [0, 1]) == [set(), {group}]


@pytest.mark.kafka
@pytest.mark.parametrize("names", [list(REAL), list(REAL)[::-1]], ids="-leads-".join)
def test_both_clients_can_share_a_group(cluster, hold, names):
    check_group(*(hold(real_broker(name, cluster)) for name in names), hold)
