"""Driving `streamer run` on real Kafka from outside, with confluent-kafka and none of the product's code."""

import json
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from itertools import islice

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic
from prometheus_client.parser import text_string_to_metric_families

from harness.checks.committed import SITES, Record, check, check_state, traffic, write_facilities
from harness.processes.forked import Forked, run_streamer

CLIENTS = ("kafka-python", "librdkafka")
STREAMER = (sys.executable, "-m", "streamer")

# Tests mostly wait for a session to time out or for the log cleaner.
QUICK_BROKER = {"group.min.session.timeout.ms": 1000, "log.cleaner.backoff.ms": 200}
QUICK_SESSION = ("--kafka-option", "session.timeout.ms=4000", "--kafka-option", "heartbeat.interval.ms=300")


def until(holds, what, seconds=200, pause=0.05):
    """Wait for a true result, and return it. The limit only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while not (result := holds()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return result


class Kafka:
    """A cluster as its other users see it."""

    def __init__(self, servers):
        self.servers = servers
        self._common = {"bootstrap.servers": servers, "reconnect.backoff.max.ms": 500, "log_level": 0}
        self.admin = AdminClient(self._common)

    def create(self, topic, partitions=1, config=None):
        self.admin.create_topics([NewTopic(topic, partitions, config=config or {})])[topic].result()
        until(lambda: self.partitions(topic), topic)

    def delete(self, topic):
        self.admin.delete_topics([topic])[topic].result()
        until(lambda: not self.partitions(topic), f"{topic} to go")

    def partitions(self, topic):
        try:
            found = self.admin.describe_topics(TopicCollection([topic]), request_timeout=30)[topic].result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise
            return []
        return sorted(partition.id for partition in found.partitions)

    def settle(self, *topics):
        """Wait until every transaction that is now open in these topics has ended."""
        partitions = [TopicPartition(topic, each) for topic in topics for each in self.partitions(topic)]
        with self.consumer(isolation_level="read_uncommitted") as everything, self.consumer() as committed:
            for each in partitions:
                end = everything.get_watermark_offsets(each, 60)[1]
                until(lambda: committed.get_watermark_offsets(each, 60)[1] >= end, "a commit marker")  # noqa: B023

    def config(self, topic, *names):
        [answer] = self.admin.describe_configs([ConfigResource("topic", topic)]).values()
        return [answer.result()[name].value for name in names]

    def producer(self, **settings):
        usual = {"enable.idempotence": True, "partitioner": "murmur2_random", "queue.buffering.max.messages": 0}
        return Producer(self._common | usual | {name.replace("_", "."): value for name, value in settings.items()})

    def send(self, topic, records, **settings):
        failures = []
        producer = self.producer(**settings)
        for key, value in records:
            producer.produce(topic, value, key, on_delivery=lambda error, _: error and failures.append(error))
        assert producer.flush(120) == 0
        assert not failures

    @contextmanager
    def consumer(self, group="observer", **settings):
        usual = {"group.id": group, "enable.auto.commit": False, "fetch.wait.max.ms": 50, "fetch.queue.backoff.ms": 10}
        consumer = Consumer(self._common | usual | {name.replace("_", "."): value for name, value in settings.items()})
        try:
            yield consumer
        finally:
            consumer.close()

    def read(self, topic):
        """Every committed record."""
        unfinished, records = set(self.partitions(topic)), []
        with self.consumer(enable_partition_eof=True) as consumer:
            consumer.assign([TopicPartition(topic, partition, -2) for partition in unfinished])
            while unfinished:
                for each in consumer.consume(10_000, 0.05):
                    if each.error() is None:
                        headers = {name: text.decode() for name, text in each.headers() or ()}
                        records.append(Record(each.partition(), each.offset(), each.key(), each.value(), headers))
                    else:
                        assert each.error().code() == KafkaError._PARTITION_EOF, each.error()
                        unfinished.discard(each.partition())
        return records


class WorkerProcess:
    def __init__(self, arguments, log, forked=False):
        """A `forked` one starts sooner, but shares memory with others, so it does not suit a benchmark."""
        self._log = log
        command = ["run", "--http-port", "0", *map(str, arguments)]
        with log.open("w") as file:
            self.process = (
                Forked(command, stderr=log) if forked else subprocess.Popen([*STREAMER, *command], stderr=file)
            )

    def text(self):
        return self._log.read_text()

    def logged(self, event):
        lines = [line for line in self.text().splitlines(keepends=True) if line[0] == "{" and line[-1] == "\n"]
        return [entry for entry in map(json.loads, lines) if event in entry["event"]]

    def until(self, holds, what):
        """Wait, but not for a worker that has died."""

        def alive_and_holds():
            assert self.process.poll() is None, f"the worker exited with {self.process.returncode}:\n{self.text()}"
            return holds()

        return until(alive_and_holds, what)

    def regions(self):
        """Those that it owns, going by its log."""
        last = {entry["region"]: entry["event"] for entry in self.logged("the region") if "region" in entry}
        return {region for region, event in last.items() if event == "owns the region"}

    def _until_serving(self):
        return self.until(lambda: self.logged("serving"), "HTTP")[0]

    def get(self, path):
        url = self._until_serving()["url"]
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url + path, timeout=60) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def samples(self, name, **labels):
        """That metric's samples with those labels."""
        samples = [each for family in text_string_to_metric_families(self.get("metrics")[1]) for each in family.samples]
        return [each for each in samples if each.name == name and labels.items() <= each.labels.items()]

    def metric(self, name, **labels):
        return sum(each.value for each in self.samples(name, **labels))

    def reload(self):
        self._until_serving()  # It handles no signal while it loads.
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        self._until_serving()  # It handles no signal while it loads.
        self.process.terminate()
        assert self.process.wait(60) == 0, self.text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def refusal(self):
        """The one line with which it exits."""
        assert self.process.wait(200) == 2, self.text()
        [line] = [line for line in self.text().splitlines() if not line.startswith("{")]
        return line


class Deployment(ExitStack):
    """A group with topics of its own, and its workers, which end with it."""

    def __init__(self, kafka, folder, client, regions=("default",), settings=None):
        """`settings` has further config keys, by region."""
        super().__init__()
        self.kafka, self.folder, self.client, self.regions = kafka, folder, client, regions
        self.group = f"g{uuid.uuid4().hex[:12]}"
        self.facilities = write_facilities(folder / "facilities.csv")
        self.workers = []
        self._config = folder / "streamer.toml"
        tables = [
            f'[[region]]\nname = "{name}"\ninput-topic = "{self.input(name)}"\noutput-topic = "{self.output(name)}"\n'
            + "".join(f"{key} = {json.dumps(value)}\n" for key, value in (settings or {}).get(name, {}).items())
            for name in regions
        ]
        self._config.write_text(f'bootstrap-servers = "{kafka.servers}"\ngroup = "{self.group}"\n{"".join(tables)}')

    def input(self, region="default"):
        return f"{self.group}.{region}.in"

    def output(self, region="default"):
        return f"{self.group}.{region}.out"

    def state_topic(self, region="default"):
        return f"{self.group}.{region}.state"

    def create_inputs(self, partitions=1):
        for region in self.regions:
            self.kafka.create(self.input(region), partitions)

    def start(self, *arguments):
        usual = ["--config", self._config, "--kafka-client", self.client]
        if self.facilities:  # None lets each region's settings name a file.
            usual += ["--facilities", self.facilities]
        log = self.folder / f"worker-{len(self.workers)}.log"
        worker = WorkerProcess([*usual, *QUICK_SESSION, *arguments], log, forked=True)
        self.workers.append(worker)
        self.callback(worker.kill)
        return worker

    def state(self, *arguments):
        """Run `streamer state`."""
        return self.command("state", *arguments)

    def command(self, *arguments):
        """Run a command with the workers' config."""
        return run_streamer(*arguments, "--config", self._config, "--kafka-client", self.client, text=True)

    def traffic(self, region="default", **shape):
        """What `load` sends to that region, from the start."""
        return traffic(self.regions.index(region), **shape)

    @contextmanager
    def load(self, rate=500, bursts=50, **shape):
        """Traffic for every region while the block runs. `rate` counts events a second, and `bursts` their lots."""
        stop, producer = threading.Event(), self.kafka.producer(message_timeout_ms=0)
        streams = {self.input(region): self.traffic(region, **shape) for region in self.regions}

        def send():
            while not stop.wait(1 / bursts):
                for topic, stream in streams.items():
                    for key, value in islice(stream, rate // bursts):
                        producer.produce(topic, value, key)
                producer.poll(0)

        sending = threading.Thread(target=send)
        sending.start()
        try:
            yield
        finally:
            stop.set()
            sending.join()
        assert producer.flush(120) == 0

    def positions(self, region="default"):
        """The group's committed offsets; none while the broker cannot tell them."""
        try:
            asked = [TopicPartition(self.input(region), each) for each in self.kafka.partitions(self.input(region))]
            return {each.partition: each.offset for each in self._observer.committed(asked, 5) if each.offset >= 0}
        except KafkaException:
            vars(self).pop("_observer", None)  # It may have lost the group's coordinator for good.
            return {}

    @cached_property
    def _observer(self):
        return self.enter_context(self.kafka.consumer(self.group, isolation_level="read_uncommitted"))

    def advances(self, worker, *regions):
        """Wait until each of these regions, or else the default one, has committed more input."""

        def has_passed(region, position):
            return sum(self.positions(region).values()) > position

        before = {
            region: sum(worker.until(partial(self.positions, region), "a first commit").values())
            for region in regions or ["default"]
        }
        for region, position in before.items():
            worker.until(partial(has_passed, region, position), f"progress in {region}")

    def reach_end(self, worker, region="default"):
        """Wait until the end of a one-partition input is committed. It is quicker than `catch_up` on a long topic."""
        with self.kafka.consumer() as consumer:
            end = consumer.get_watermark_offsets(TopicPartition(self.input(region), 0), 60)[1]
        worker.until(lambda: self.positions(region).get(0) == end, f"{region} to reach its end")
        self.settle(region)

    def catch_up(self, worker, region="default"):
        """Wait until all input is committed, and return it."""
        inputs = self.kafka.read(self.input(region))
        last = {record.partition: record.offset for record in inputs}

        def done():
            positions = self.positions(region)
            return positions and all(positions.get(partition, 0) > offset for partition, offset in last.items())

        worker.until(done, f"{region} to catch up")
        self.settle(region)
        return inputs

    def settle(self, region="default"):
        """Wait for the commit markers of all that has been written. A commit's offsets can show before they do."""
        self.kafka.settle(self.output(region), f"{self.input(region)}.dlq", self.state_topic(region))

    def verify(self, worker, region="default", sites=SITES):
        """The output holds each input's effect once, and the stored state agrees with it. Returns the Downstream."""
        return self.verify_committed(self.catch_up(worker, region), region, partial(check, sites=sites))

    def verify_committed(self, inputs, region, check):
        """The same for the inputs that were committed, by any such check."""
        printed = self.state("--region", region)
        assert printed.returncode == 0, printed.stderr
        outputs, letters = self.kafka.read(self.output(region)), self.kafka.read(f"{self.input(region)}.dlq")
        downstream = check(inputs, outputs, letters)
        check_state(printed.stdout, downstream)
        return downstream
