"""The soak test's check of edited regions accepts a true history, and finds each kind of lie in it."""

import json

import pytest

from harness.checks.committed import Record
from harness.checks.editions import check_editions


def row(zone, capacity=3):
    return {"x": 0, "y": 0, "zone": zone, "gpu": False, "capacity": capacity}


def change(kind, facility, time, offset=None, **fields):
    origin = {"partition": None if offset is None else 0, "offset": offset}
    return {"type": kind, "facility": facility, "time": time} | origin | fields


class History:
    """Ann selects zone a, and Bob is fixed. An edit removes the facility that both are on."""

    def __init__(self):
        self.settings = {"max-open": 1, "boot-time": 1}
        self.editions = [{"old": row("a"), "new": row("a")}, {"new": row("a")}]
        self.inputs = [
            {"type": "join", "client": "ann", "selector": {"zone": "a"}},
            {"type": "join", "client": "bob", "do_not_disrupt": True},
        ]
        self.outputs = [
            change("open", "old", 0, offset=0),
            change("ready", "old", 1),
            change("connect", "old", 1, client="ann"),
            change("connect", "old", 2, offset=1, client="bob"),
            change("open", "new", 2, offset=1),
            change("ready", "new", 3),
            change("reconnect", "new", 3, client="ann", previous="old"),
            change("reconnect", "new", 4, client="bob", previous="old", reason="forced"),
            change("close", "old", 4),
        ]
        self.published = [  # facility, state, clients, seq, edition
            ["old", "closed", 0, 0, 0],
            ["new", "closed", 0, 0, 0],
            ["old", "ready", 2, 5, 0],
            ["new", "starting", 0, 5, 0],
            ["old", "ready", 1, 7, 0],
            ["new", "ready", 1, 7, 0],
            ["old"],
            ["new", "ready", 2, 9, 1],
        ]

    def check(self):
        inputs = [record("", event, offset) for offset, event in enumerate(self.inputs)]
        outputs = [record("", each | {"seq": seq}) for seq, each in enumerate(self.outputs, 1)]
        published = [record(name, self._value(name, *rest) if rest else None) for name, *rest in self.published]
        return check_editions(inputs, outputs, published, self.editions, self.settings)

    def _value(self, name, state, clients, seq, edition):
        own = self.editions[edition][name]
        loads = {"clients": clients, "load": clients, "capacity": own["capacity"]}
        labels = {"labels": {"zone": own["zone"], "gpu": "False"}, "columns": {"edition": str(edition)}}
        return {"state": state, "x": 0, "y": 0, "seq": seq} | loads | labels


def record(key, value, offset=0):
    return Record(0, offset, key.encode(), value and json.dumps(value).encode(), {})


def test_a_true_history_passes():
    counts = History().check()
    assert [counts[name] for name in ("booted", "selected", "left fixed", "forced", "one more")] == [2, 2, 1, 1, 1]


LIES = {
    "is not ready": lambda history: history.outputs.insert(1, history.outputs.pop(2)),
    "s after the open": lambda history: history.settings.update({"boot-time": 1.5}),
    "follows None": lambda history: history.settings.update({"await-ready": True}),
    "against its selector": lambda history: history.inputs[0].update(selector={"zone": ["b", "c"]}),
    "is not forced": lambda history: history.outputs[7].pop("reason"),
    "could have stayed": lambda history: history.editions[1].update(old=row("a")),
    "are open after": lambda history: history.settings.update({"max-open": 0}),
    "too full after": lambda history: history.editions[0].update(old=row("a", capacity=1)),
    "these took effect": lambda history: history.editions.append(history.editions[1]),
    "gone": lambda history: history.outputs[8].update(type="open", facility="gone"),
    "a tombstone is missing": lambda history: history.published.pop(6),
    "not at 1": lambda history: history.published.insert(5, ["new", "ready", 0, 7, 0]),
    "not {'starting'}": lambda history: history.published.pop(3),
}


@pytest.mark.parametrize("message", LIES)
def test_a_lie_is_found(message):
    history = History()
    LIES[message](history)
    with pytest.raises(AssertionError, match=message):
        history.check()
