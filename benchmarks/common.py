"""What benchmarks share: the reference workloads, tables and where figures go.

A benchmark is a module with `measure() -> str`, which returns Markdown and may save plots under FIGURES.
"""

import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FIGURES = ROOT / "docs" / "figures"


def shared(name: str) -> Path:
    path = ROOT.parent / "shared" / name
    if not path.exists():
        sys.exit(f"this benchmark needs ../shared/{name} beside the checkout")
    return path


def workload(name: str) -> Path:
    """The folder that holds a reference workload's facilities.csv and events.jsonl."""
    folder = ROOT / ".cache" / "workloads" / name
    if not folder.exists():
        unfinished = folder.with_suffix(".part")
        subprocess.run([sys.executable, shared("tools/workload.py"), name, unfinished], check=True)
        unfinished.rename(folder)
    return folder


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
