"""The regions of the soak test: their settings, their traffic and their facilities files."""

import json
import random

from harness.checks.committed import SITES, traffic
from harness.processes.kafka import CLIENTS, Deployment, Kafka

FIXED_CLIENTS = {"fields": "do_not_disrupt=do_not_disrupt"}


def _edited(region):
    """The settings of every region whose file is edited."""
    topic = {"facilities-topic": f"{region}.facilities", "publish-columns": "edition"}
    return {"facilities": f"{region}.csv", "labels": "zone,gpu"} | topic


# About 150 clients are live in a region, so with these capacities some wait for room. A few stay long enough to expire.
SETTINGS = {
    "plain": {"facilities": "facilities.csv"},
    "full": {"facilities": "facilities.csv", "capacity": "12", "assignments-topic": "full.assignments"},
    "capped": {
        "facilities": "facilities.csv",
        "capacity": "12",
        "assignments-topic": "capped.assignments",
        "move-rate": 5,
        "move-burst": 10,
        "expire-after": 10,
    },
    "limited": {**_edited("limited"), "max-open": 3},
    "booting": {**_edited("booting"), **FIXED_CLIENTS, "max-open": 4, "boot-time": "1"},
    "awaiting": {
        **_edited("awaiting"),
        **FIXED_CLIENTS,
        "watch-files": True,
        "max-open": 5,
        "boot-time": "2",
        "await-ready": True,
        "capacity": "capacity",
        "assignments-topic": "awaiting.assignments",
        "move-rate": 20,
        "move-burst": 20,
    },
}
REGIONS = tuple(SETTINGS)
EDITED = tuple(region for region in REGIONS if "facilities-topic" in SETTINGS[region])
[WATCHED] = (region for region in REGIONS if "watch-files" in SETTINGS[region])

ZONES = ("a", "b", "c")
SELECTORS = ({"zone": "a"}, {"zone": ["b", "c"]}, {"gpu": True}, {"zone": "c", "gpu": True})
READY_SHARE = 0.06  # of the events
BOOTABLE = sorted(SITES.keys() - {"f01", "f12", "f21"})  # The others never say that they are ready, and so time out.
COMPACT_SOON = {"cleanup.policy": "compact", "segment.ms": "20000", "delete.retention.ms": "20000"}
KEEP_HISTORY = {"cleanup.policy": "compact", "min.compaction.lag.ms": str(7 * 24 * 3600 * 1000)}


def events(region):
    """The region's endless keys and values. Machines say at random that they are ready, whether starting or not."""
    settings, chance = SETTINGS[region], random.Random(region)
    for key, value in traffic(REGIONS.index(region)):
        is_join = value is not None and b'"join"' in value
        wishes = _wishes(int(key[1:]), settings) if is_join else {}
        yield key, json.dumps(json.loads(value) | wishes).encode() if wishes else value
        if "await-ready" in settings and chance.random() < READY_SHARE:
            facility = chance.choice(BOOTABLE)
            yield facility.encode(), json.dumps({"type": "facility_ready", "facility": facility}).encode()


def _wishes(number, settings):
    """They depend on the client alone, as the output does not tell when a join that was written twice took effect."""
    wishes = {}
    if "labels" in settings and number % 9 < len(SELECTORS):
        wishes["selector"] = SELECTORS[number % 9]
    if "fields" in settings and number % 5 == 0:
        wishes["do_not_disrupt"] = True
    return wishes


class FacilitiesFile:
    """A region's file, and every edition that it has had."""

    def __init__(self, folder, region, chance):
        self._path = folder / SETTINGS[region]["facilities"]
        self._has_capacities = "capacity" in SETTINGS[region]
        self._rows = {name: self._random_row(name, chance) for name in SITES}
        self.editions = [dict(self._rows)]
        self.write()

    def edit(self, chance):
        """Change four facilities, leave two out, and bring back those that were left out before."""
        self._rows |= {name: self._random_row(name, chance) for name in chance.sample(list(SITES), 4)}
        left_out = chance.sample(list(SITES), 2)
        self.editions.append({name: row for name, row in self._rows.items() if name not in left_out})
        self.write()

    def write(self):
        self._replace(_as_csv(self.editions[-1], len(self.editions) - 1))

    def spoil(self, chance):
        """Empty the file, or give one facility a word for a coordinate."""
        name, row = chance.choice(list(self._rows.items()))
        self._replace(chance.choice(["", _as_csv(self._rows | {name: row | {"y": "zero"}}, "bad")]))

    def _random_row(self, name, chance):
        x, y = SITES[name]
        row = {"cost": chance.randrange(200, 500), "x": x, "y": y}
        labels = {"zone": chance.choice(ZONES), "gpu": chance.random() < 0.5}
        return row | labels | ({"capacity": chance.randrange(20, 45)} if self._has_capacities else {})

    def _replace(self, text):
        draft = self._path.with_suffix(".new")
        draft.write_text(text)
        draft.replace(self._path)


def _as_csv(rows, edition):
    lines = [["id", *next(iter(rows.values())), "edition"]]
    lines += [[name, *row.values(), edition] for name, row in rows.items()]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


class _SteadyKafka(Kafka):
    """It asks for each topic's partitions once. The admin client can wait for a stopped broker again and again."""

    def __init__(self, servers):
        super().__init__(servers)
        self._partitions = {}

    def partitions(self, topic):
        self._partitions[topic] = self._partitions.get(topic) or super().partitions(topic)
        return self._partitions[topic]


class Regions(Deployment):
    """All the regions as one group, with their files and topics."""

    def __init__(self, servers, folder, chance):
        kafka = _SteadyKafka(servers)
        super().__init__(kafka, folder, CLIENTS[0], REGIONS, SETTINGS)
        self.facilities = None
        self.files = {region: FacilitiesFile(folder, region, chance) for region in EDITED}
        for region in REGIONS:
            kafka.create(self.input(region), 1 if region in ("limited", "booting") else 3)  # One costs less CPU.
            kafka.create(self.state_topic(region), config=COMPACT_SOON)
        for region in EDITED:
            kafka.create(SETTINGS[region]["facilities-topic"], config=KEEP_HISTORY)

    def traffic(self, region):
        return events(region)
