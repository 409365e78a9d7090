"""What a test needs from outside the checkout: missing, it is a skip with a reason, or a failure in CI."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def lacking(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(name):
    """The path of a public data set or tool, such as "data/ufl" or "tools/audit.py"."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        lacking(f"no ../shared/{name} beside the checkout")
    return path
