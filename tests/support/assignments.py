"""What an assignments topic holds, and what it should, going by the input and the output alone."""

import json


def last_values(records):
    """By client, without those whose last record is a tombstone."""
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
