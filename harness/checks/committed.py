"""Seeded input, and a check of what a region committed for it. Neither uses any of the product's code."""

import json
import math
import random
from collections import Counter
from functools import partial
from typing import NamedTuple

SITES = {f"f{column}{row}": (100.0 * column, 100.0 * row) for column in range(4) for row in range(3)}
WAITS = ("full", "starting", "unreachable")  # the reasons for which a live client has no facility


class Record(NamedTuple):
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    headers: dict


def write_facilities(path, sites=SITES, cost=400):
    path.write_text("id,cost,x,y\n" + "".join(f"{name},{cost},{x},{y}\n" for name, (x, y) in sites.items()))
    return path


def write_tree(path):
    """The same facilities as leaves, under a vertex for each column."""
    path.write_text("id,cost,path\n" + "".join(f"{name},30,{name[1]}/{name}\n" for name in SITES))


def join(client, x, y):
    return client.encode(), json.dumps({"type": "join", "client": client, "x": x, "y": y}).encode()


def traffic(seed, clients=150, leaves=True, on_tree=False):
    """Endless keys and values. The crowd drifts, so facilities open and close; ids come back; some events are junk."""
    chance, live, centre = random.Random(seed), set(), 0.0
    for count in range(10**12):
        client = f"c{chance.randrange(2 * clients) if leaves else count}"
        centre = (centre + 60 / clients) % 300
        if chance.random() < 0.02:
            yield client.encode(), b"junk \xff %d" % count
        elif client in live:
            live.remove(client)
            yield client.encode(), chance.choice([None, json.dumps({"type": "leave", "client": client}).encode()])
        else:
            live.add(client)
            x, y = round(chance.gauss(centre, 40), 2), round(chance.uniform(0, 200), 2)
            yield _join_nearest(client, x, y) if on_tree else join(client, x, y)


def _join_nearest(client, x, y):
    nearest = min(SITES, key=lambda name: math.dist(SITES[name], (x, y)))
    return client.encode(), json.dumps({"type": "join", "client": client, "at": nearest}).encode()


def _distance(event, facility, sites):
    if "at" in event:
        return 0 if event["at"] == facility else 2 if event["at"][1] == facility[1] else 6
    return math.dist((event["x"], event["y"]), sites[facility])


class Downstream:
    """What a consumer of the output knows. It fails on a record that breaks the output's rules."""

    def __init__(self):
        self.seq, self.open, self.assigned, self.loads = 0, set(), {}, Counter()

    def greatest_load(self):
        return max(self.loads.values(), default=0)

    def follow(self, change):
        self.seq += 1
        assert change["seq"] == self.seq, f"a gap or a repeat: {change} where seq {self.seq} was due"
        kind, client, facility = change["type"], change.get("client"), change.get("facility")
        if kind == "open":
            assert facility not in self.open, change
            self.open.add(facility)
        if kind == "close":
            assert not self.loads[facility], change
            self.open.remove(facility)
        if kind == "disconnect" and change["previous"] is None:  # It was not being served.
            assert client not in self.assigned, change
        elif kind in ("reconnect", "disconnect"):
            assert self.assigned.pop(client) == change["previous"] != facility, change
            self.loads[change["previous"]] -= 1
        if kind in ("connect", "reconnect"):
            assert facility in self.open, change
            assert client not in self.assigned, change
            self.assigned[client] = facility
            self.loads[facility] += 1


def check(inputs, outputs, dead_letters, sites=SITES, capacity=None):
    """Every input was applied or dead-lettered exactly once, and in order. Returns the Downstream.

    With a `capacity`, clients may also wait or expire, and then their leave has no record.
    """
    events = {(record.partition, record.offset): record for record in inputs}
    due, stays = _expected(events)
    downstream, places, effects, reached = Downstream(), {}, Counter(), {}
    last_step = None
    for record in outputs:
        change = json.loads(record.value)
        client, origin = change.get("client"), (change["partition"], change["offset"])
        if capacity and (origin, change.get("time")) != last_step:
            last_step = origin, change.get("time")
            assert downstream.greatest_load() <= capacity, f"a facility is too full before {change}"
        downstream.follow(change)
        assert record.key.decode() == (client or change["facility"]), change
        if change["offset"] is not None:
            assert origin in events, f"{change} comes from a record that was never committed"
            assert change["offset"] >= reached.get(change["partition"], 0), f"{change} is out of order"
            reached[change["partition"]] = change["offset"]
        effect = "connect" if capacity and change.get("reason") in WAITS else change["type"]
        is_its_own = origin in events and events[origin].key == record.key
        is_admitted = capacity and effect == "connect" and not is_its_own
        if effect in ("connect", "disconnect") and not (
            is_admitted or (capacity and change.get("reason") == "expired")
        ):
            effects[origin, effect, client] += 1
        if effect == "connect" and not is_admitted:
            places[client] = stays[origin]
        if change["type"] in ("connect", "reconnect"):
            true = [_distance(place, change["facility"], sites) for place in places[client]]
            is_at = partial(math.isclose, change["distance"], rel_tol=1e-5, abs_tol=1e-3)
            assert any(map(is_at, true)), f"{change} is not at {true}"
    for letter in dead_letters:
        origin = int(letter.headers["partition"]), int(letter.headers["offset"])
        assert (letter.key, letter.value) == events[origin][2:4], f"the dead letter of {origin} has other bytes"
        assert letter.headers["reason"]
        effects[origin, "dead", None] += 1
        # An edit of the file may have removed its facility. No other reason excuses it.
        if b'"facility_ready"' in (letter.value or b"") and "is unknown" in str(letter.headers["reason"]):
            due[origin, "dead", None] = 1
    if capacity:  # A leave that was lost still shows: the next join has no record, or the client stays connected.
        due = Counter(effect for effect in due if effect[1] != "disconnect" or effect in effects)
        # A further join of a client can find it expired, or move it to where there is no room.
        due |= Counter(effect for effect in effects if effect[1] == "connect" and len(stays[effect[0]]) > 1)
        last = {effect[2]: effect[1] for record in inputs if (effect := _effect(None, record))}
        assert all(last[client] == "connect" for client in downstream.assigned)
        assert downstream.greatest_load() <= capacity
    assert effects == due, f"lost: {list(due - effects)[:5]}; repeated: {list(effects - due)[:5]}"
    return downstream


def _expected(events):
    """The effects that are due, and for each join every place that its client has until it leaves.

    A producer can write a batch twice as a broker goes down. No effect is due for a second leave, nor for the join of a
    live client, which is a repeat or a move. A move may have no record, so the output does not tell when it happened.
    """
    due, stays, live = Counter(), {}, {}
    for origin, record in events.items():
        if (effect := _effect(origin, record)) is None:
            continue
        _, kind, client = effect
        if kind == "dead":
            due[effect] += 1
        elif kind == "connect":
            if client not in live:
                due[effect] += 1
                live[client] = []
            live[client].append(json.loads(record.value))
            stays[origin] = live[client]
        elif client in live:
            due[effect] += 1
            del live[client]
    return due, stays


def _effect(origin, record):
    if record.value is not None and record.value.startswith(b"junk"):
        return origin, "dead", None
    kind = "leave" if record.value is None else json.loads(record.value)["type"]
    if kind in ("join", "leave"):
        return origin, "connect" if kind == "join" else "disconnect", record.key.decode()
    return None


def check_state(printed, downstream):
    """What `streamer state` has printed is what the output says."""
    rows = [json.loads(line) for line in printed.splitlines()]
    assert {row["seq"] for row in rows} == {downstream.seq}
    assert {row["facility"] for row in rows if row["type"] == "open"} == downstream.open
    assert {row["client"]: row["facility"] for row in rows if row["type"] == "connect"} == downstream.assigned


def last_values(records):
    """By key, without those whose last record is a tombstone."""
    last = {record.key.decode(): record.value for record in records}
    return {client: json.loads(value) for client, value in last.items() if value is not None}


def check_table(inputs, outputs, records):
    """Each live client has the facility that the output last gave it, and no other client is there. Returns them."""
    live = set()
    for record in inputs:
        if record.value is None or b'"leave"' in record.value:
            live.discard(record.key.decode())
        elif b'"join"' in record.value:
            live.add(record.key.decode())
    changes = [json.loads(record.value) for record in outputs]
    last = {change["client"]: change for change in changes if "client" in change}
    live -= {client for client, change in last.items() if change.get("reason") == "expired"}
    table = last_values(records)
    facilities = {client: value["facility"] for client, value in table.items()}
    assert facilities == {client: last[client].get("facility") for client in live}
    assert all(last[client]["seq"] <= value["seq"] <= len(changes) for client, value in table.items())
    return facilities


def check_facilities(outputs, records):
    """The facilities topic's last values are what the output says. For unit weights, and no drain or outage."""
    changes = [json.loads(record.value) for record in outputs]
    words = {"open": "starting" if any(each["type"] == "ready" for each in changes) else "ready", "ready": "ready"}
    states = {each["facility"]: words.get(each["type"], "closed") for each in changes if "client" not in each}
    loads = Counter({each["client"]: each.get("facility") for each in changes if "client" in each}.values())
    table = last_values(records)
    assert states.keys() <= table.keys()
    for facility, value in table.items():
        due = states.get(facility, "closed"), loads[facility], loads[facility]
        assert (value["state"], value["clients"], value["load"]) == due, f"{facility} is {value}, not {due}"
        assert value["seq"] <= len(changes)
    return table


def check_cap(records, rate, burst):
    """By the definition, and not by a bucket: any t seconds hold at most rate * t + burst moves."""
    times = [record["time"] for record in records]
    assert times == sorted(times)
    moves = [record["time"] for record in records if record["type"] == "reconnect" and "reason" not in record]
    best_start = math.inf
    for count, time in enumerate(moves):
        best_start = min(best_start, count - rate * (time - moves[0]))
        assert count + 1 - rate * (time - moves[0]) - best_start <= burst + 1e-6 * max(1, rate)
