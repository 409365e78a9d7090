"""A check of a region whose facilities file is edited: its starts, wishes, limits and facilities topic.

It uses none of the product's code. An *edition* is one version of the file, as rows by id. Every row has the edition's
number, and the facilities topic publishes it, which tells from which `seq` on the output must obey that edition.

It is for unit weights, clients whose wishes never change, and no facility events but `facility_ready`.
"""

import json
import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from itertools import groupby

from harness.checks.committed import Downstream, last_values

CLOCK_ROUNDING = 1e-3


def check_editions(inputs, outputs, published, editions, settings):
    """Returns how often each rule was put to the test.

    `published` is the facilities topic with its whole history, and `settings` are the region's config keys.
    """
    changes = [json.loads(record.value) for record in outputs]
    writes = _writes_by_seq(published)
    assert max(writes) <= len(changes), "the facilities topic is ahead of the output"
    begins = _beginnings(writes, len(editions))
    region, table = _Region(inputs, settings), _Table()

    def check_state(seq):
        edition = editions[bisect_right(begins, seq) - 1]
        region.check_obeys(edition)
        table.follow(writes[seq], region, editions)

    if 0 in writes:
        check_state(0)
    for step, candidates in _steps(changes, begins, list(writes)):
        region.follow(step, [editions[number] for number in candidates])
        if step[-1]["seq"] in writes:
            check_state(step[-1]["seq"])
    assert last_values(published).keys() == editions[-1].keys(), "the facilities topic ends with other facilities"
    table.check_agrees(region, with_loads=False)
    return region.counts + table.counts + Counter(reloads=len(editions) - 1)


def _writes_by_seq(published):
    """Pairs of a facility and its value. A tombstone has no `seq`, so it goes with the value before it."""
    writes, seq = defaultdict(list), 0
    for record in published:
        value = record.value and json.loads(record.value)
        assert not value or value["seq"] >= seq, f"{value} comes after seq {seq}"
        seq = value["seq"] if value else seq
        writes[seq].append((record.key.decode(), value))
    return dict(writes)


def _beginnings(writes, count):
    """For each edition, the `seq` at the end of the transaction that applied it."""
    named = [(value["columns"]["edition"], seq) for seq, pairs in writes.items() for _, value in pairs if value]
    firsts = [next(run) for _, run in groupby(named, key=lambda pair: pair[0])]
    numbers = [number for number, _ in firsts]
    assert numbers == [str(number) for number in range(count)], f"of {count} editions, these took effect: {numbers}"
    return [seq for _, seq in firsts]


def _steps(changes, begins, commits):
    """The records of each event or moment, with the numbers of the editions that they may have been made under.

    No step goes past a `seq` in `commits`. A reload's records have no offset, and end where its edition begins.
    But the timers' records before them have no offset either, so all of these may be of the old edition or of the new.
    """
    for (_, offset), group in groupby(changes, key=lambda change: (change["partition"], change["offset"])):
        run = list(group)
        for _, records in groupby(run, key=lambda each: (bisect_left(commits, each["seq"]), each.get("time"))):
            step = list(records)
            begun = bisect_left(begins, step[0]["seq"])
            last = bisect_right(begins, run[-1]["seq"]) if offset is None else begun
            yield step, range(max(0, begun - 1), last)


class _Region(Downstream):
    """A consumer of the output that knows the clients' wishes and the region's settings too."""

    def __init__(self, inputs, settings):
        super().__init__()
        self.counts = Counter()
        self._settings = settings
        self._events = {each[:2]: json.loads(each.value) for each in inputs if each.value and each.value[:1] == b"{"}
        joins = [event for event in self._events.values() if event["type"] == "join"]
        self._selectors = {join["client"]: join["selector"] for join in joins if "selector" in join}
        self._fixed = {join["client"] for join in joins if join.get("do_not_disrupt")}
        self._starting = {}  # the time of each one's `open`
        self._timed_out = set()
        self._limit = settings["max-open"]
        self._most_open = self._limit + ("boot-time" in settings or "move-rate" in settings)

    def states(self, facility):
        """Those that the facilities topic may give. No record says when the rest after a timeout ends."""
        if facility in self.open:
            return {"starting" if facility in self._starting else "ready"}
        return {"closed", "down"} if facility in self._timed_out else {"closed"}

    def follow(self, step, editions):
        """The records of one step, each of which must obey one of these editions."""
        loads_before, open_before = self.loads.copy(), len(self.open)
        for change in step:
            super().follow(change)
            if "client" not in change:
                self._follow_start(change)
                assert change["type"] == "close" or any(change["facility"] in each for each in editions), change
            elif "facility" in change:
                self._check_destination(change, editions)
            elif change.get("reason") == "unreachable":
                assert not all(self._reach(change["client"], each) - self._timed_out for each in editions), change
            if change.get("previous") and (change["type"] == "reconnect" or "reason" in change):
                self._check_move(change, editions, loads_before, open_before)
        assert any(map(self._fits, editions)), f"a facility is too full after {step[-1]}"
        assert len(self.open) <= self._most_open, f"{sorted(self.open)} are open after {step[-1]}"
        if len(self.open) != open_before or step[0]["type"] == "open":
            self.counts["at the limit"] += len(self.open) == self._limit
            self.counts["one more"] += len(self.open) > self._limit

    def check_obeys(self, edition):
        assert self.open <= edition.keys(), f"{self.open - edition.keys()} left the file, and is open at {self.seq}"
        assert self._fits(edition), f"a facility is too full at seq {self.seq}"
        for client, facility in self.assigned.items():
            assert self._allows(client, facility, edition), f"{client} may not stay on {facility} at seq {self.seq}"

    def _follow_start(self, change):
        facility, boot_time = change["facility"], float(self._settings.get("boot-time", 0))
        is_timeout, awaits = change.get("reason") == "timeout", self._settings.get("await-ready")
        if change["type"] == "open":
            self._timed_out.discard(facility)
            if boot_time:
                self._starting[facility] = change["time"]
        elif change["type"] == "ready" or is_timeout:
            assert facility in self._starting, f"{change} is of a facility that is not starting"
            seconds = change["time"] - self._starting.pop(facility)
            if awaits and not is_timeout:
                event = self._events.get((change["partition"], change["offset"]))
                assert event == {"type": "facility_ready", "facility": facility}, f"{change} follows {event}"
            else:
                assert seconds >= boot_time - CLOCK_ROUNDING, f"{change} comes {seconds} s after the open"
            if is_timeout:
                assert awaits, change
                self._timed_out.add(facility)
            self.counts["timed out" if is_timeout else "said ready" if awaits else "booted"] += 1
        else:
            self._starting.pop(facility, None)

    def _check_destination(self, change, editions):
        client, facility = change["client"], change["facility"]
        assert facility not in self._starting, f"{change} is to a facility that is not ready"
        assert any(self._allows(client, facility, each) for each in editions), f"{change} is against its selector"
        self.counts["selected"] += client in self._selectors

    def _check_move(self, change, editions, loads_before, open_before):
        """For a client that is moved or cut off."""
        client, facility = change["client"], change["previous"]
        is_evicted = any(
            not self._allows(client, facility, each) or loads_before[facility] > _capacity(each[facility])
            for each in editions[1:]
        )
        self.counts["evicted"] += is_evicted
        if client in self._fixed:
            assert "reason" in change, f"{change} moves a fixed client, and is not forced"
            # A change of facilities while one too many are open may cut off clients whom the limit leaves no room.
            is_cut_off = change["type"] == "disconnect" and len(editions) > 1 and open_before > self._limit
            assert is_evicted or is_cut_off, f"{change} moves a fixed client that could have stayed"
            self.counts["forced"] += is_evicted
        elif "reason" not in change:
            self.counts["left fixed"] += any(self.assigned.get(each) == facility for each in self._fixed)

    def _allows(self, client, facility, edition):
        wanted = self._selectors.get(client, {}).items()
        return facility in edition and all(
            edition[facility][label] in (values if isinstance(values, list) else [values]) for label, values in wanted
        )

    def _reach(self, client, edition):
        return {facility for facility in edition if self._allows(client, facility, edition)}

    def _fits(self, edition):
        return all(self.loads[facility] <= _capacity(row) for facility, row in edition.items())


def _capacity(row):
    return row.get("capacity", math.inf)


class _Table:
    """A consumer of the facilities topic."""

    def __init__(self):
        self.counts = Counter()
        self._values = {}

    def follow(self, writes, region, editions):
        """The writes that hold as of the region's `seq`."""
        has_all_loads = False
        for facility, value in writes:
            if value is None:
                self.counts["tombstones"] += self._values.pop(facility, None) is not None
                continue
            edition = editions[int(value["columns"]["edition"])]
            assert facility in edition, f"{facility} has left the file, and is {value}"
            row = edition[facility]
            due = row.get("capacity"), row["x"], row["y"], {"zone": row["zone"], "gpu": str(row["gpu"])}
            assert (value["capacity"], value["x"], value["y"], value["labels"]) == due, f"{value} is not {row}"
            _check_value(facility, value, region, with_load=True)
            # With no new state to tell, it is written in a round of loads or at a takeover, and both leave none out.
            has_all_loads |= self._values.get(facility, value)["state"] == value["state"]
            self._values[facility] = value
            self.counts["values"] += 1
        if any(value for _, value in writes):
            assert self._values.keys() <= edition.keys(), f"a tombstone is missing at seq {region.seq}"
        self.check_agrees(region, with_loads=has_all_loads)
        self.counts["whole tables"] += has_all_loads

    def check_agrees(self, region, *, with_loads):
        for facility, value in self._values.items():
            _check_value(facility, value, region, with_load=with_loads)


def _check_value(facility, value, region, *, with_load):
    states, load = region.states(facility), region.loads[facility]
    assert value["state"] in states, f"{facility} is {value} at seq {region.seq}, not {states}"
    if with_load:
        assert value["clients"] == value["load"] == load, f"{facility} is {value} at seq {region.seq}, not at {load}"
