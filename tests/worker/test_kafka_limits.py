"""The largest events, lost input and secured listeners on real Kafka, through each client."""

import json
import random
from itertools import islice

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from tests.support.committed import join, traffic, write_facilities

pytestmark = pytest.mark.kafka

PASSWORD = "right-horse-battery"


def test_one_event_moves_100000_clients(deployment, kafka):
    sites = {"near": (0, 0), "far": (1000, 0)}
    write_facilities(deployment.facilities, sites)
    deployment.create_inputs()
    crowd = [join(f"c{number}", number % 10, 0) for number in range(100_000)]
    outage = (None, b'{"type": "facility_down", "facility": "near"}')
    kafka.send(deployment.input(), [*crowd, outage, join("after", 1, 1)])
    worker = deployment.start()
    assigned = deployment.verify(worker, sites=sites).assigned
    assert (len(assigned), set(assigned.values())) == (100_001, {"far"})
    assert worker.metric("streamer_reconnections_total") == 100_000


def test_the_largest_dead_letters_arrive_whole_or_in_parts(deployment, kafka):
    deployment.create_inputs()
    fills_the_topic = random.Random(0).randbytes(1_048_588 - 75)  # The broker's default limit, less the framing.
    only_fits_compressed = b"junk " * 1_000_000
    kafka.send(deployment.input(), [(b"k", fills_the_topic), (None, None)], message_max_bytes=2**23)
    kafka.send(deployment.input(), [(b"key", only_fits_compressed)], message_max_bytes=2**23, compression_type="zstd")
    kafka.send(deployment.input(), [join("after", 0, 0)])
    worker = deployment.start()
    deployment.catch_up(worker)
    worker.stop()

    whole, empty, *parts = kafka.read(f"{deployment.input()}.dlq")
    assert (whole.key, whole.value) == (b"k", fills_the_topic)
    assert whole.headers.pop("reason")
    assert whole.headers == {"region": "default", "topic": deployment.input(), "partition": "0", "offset": "0"}
    assert (empty.key, empty.value, empty.headers["offset"]) == (None, b"", "1")
    assert b"".join(part.value for part in parts) == b"key" + only_fits_compressed
    numbering = [tuple(part.headers[name] for name in ("offset", "part", "parts", "key_bytes")) for part in parts]
    assert numbering == [("2", str(part), "5", "3") for part in range(1, 6)]
    assert json.loads(kafka.read(deployment.output())[-1].value)["client"] == "after"


def test_lost_input_stops_the_worker_until_the_loss_is_accepted(deployment, kafka):
    topic = deployment.input()
    deployment.create_inputs()
    kafka.send(topic, [join("read", 0, 0)])
    worker = deployment.start()
    deployment.catch_up(worker)
    worker.stop()

    kafka.send(topic, [join("lost", 0, 0), join("kept", 0, 0)])
    [deleted] = kafka.admin.delete_records([TopicPartition(topic, 0, 2)]).values()
    deleted.result()
    assert f"offsets 1 to 1 of {topic} partition 0 were deleted" in deployment.start().refusal()
    worker = deployment.start("--accept-lost-input")
    deployment.catch_up(worker)
    worker.stop()
    assert deployment.state("--format", "csv").stdout.splitlines() == [
        "seq,type,client,facility",
        "3,start,,",
        "3,open,,f00",
        "3,connect,read,f00",
        "3,connect,kept,f00",
    ]

    worker = deployment.start()
    worker.until(worker.regions, "the restore")
    kafka.delete(topic)
    assert "deleted and created again" in worker.refusal()


def grant(kafka, deployment):
    """Exactly what docs/worker.md lists."""
    topic, reads, writes, describes = ResourceType.TOPIC, "READ", "WRITE", "DESCRIBE_CONFIGS"
    rights = [
        (ResourceType.GROUP, deployment.group, [reads]),
        (ResourceType.TRANSACTIONAL_ID, deployment.state_topic(), [writes]),
        (topic, deployment.input(), [reads, describes, "CREATE"]),
        (topic, deployment.output(), [writes, describes, "CREATE"]),
        (topic, f"{deployment.input()}.dlq", [writes, describes, "CREATE"]),
        (topic, deployment.state_topic(), [reads, writes, describes, "CREATE"]),
    ]
    literal, allow = ResourcePatternType.LITERAL, AclPermissionType.ALLOW
    bindings = [
        AclBinding(kind, name, literal, "User:worker", "*", AclOperation[operation], allow)
        for kind, name, operations in rights
        for operation in operations
    ]
    for created in kafka.admin.create_acls(bindings).values():
        created.result()


def test_sasl_over_tls_with_the_documented_acls_and_each_way_to_be_refused(deployment, kafka, cluster, tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    secure = ["--bootstrap-servers", cluster.secure_servers, "--security-protocol", "sasl_ssl", "--log-level", "debug"]
    secure += ["--sasl-username", "worker"]
    trust, password = ["--ssl-ca-file", cluster.ca_file], ["--sasl-password-file", tmp_path / "password"]

    refused = {
        "refused the login": deployment.start(*secure, *trust, "--sasl-password", "wrong-horse-battery"),
        "certificate is not trusted": deployment.start(*secure, *password),
        "check --sasl-username": deployment.start(*secure, *trust, *password, "--sasl-mechanism", "SCRAM-SHA-256"),
        "denied access": deployment.start(*secure, *trust, *password),
    }
    for cause, worker in refused.items():
        assert cause in worker.refusal()

    grant(kafka, deployment)
    worker = deployment.start(*secure, *trust, *password)
    worker.until(worker.regions, "the start")
    kafka.send(deployment.input(), islice(traffic(0), 500))
    assert deployment.verify(worker).assigned
    assert not [each for each in deployment.workers if "horse-battery" in each.text()]
