"""python -m benchmarks [NAME...]: run benchmarks, and write each result between its markers in the docs."""

import importlib
import re
import subprocess
import sys
import time

from benchmarks.common import FIGURES
from harness import ROOT
from harness.instances.workloads import SKIPPED

MARKED = re.compile(r"<!-- benchmark: (\w+) -->\n.*?<!-- end -->", re.DOTALL)


def module_of(name: str) -> str:
    """A benchmark's name is that of its file, whichever folder has it."""
    for path in (ROOT / "benchmarks").glob(f"*/{name}.py"):
        return f"benchmarks.{path.parent.name}.{name}"
    sys.exit(f"there is no benchmark named {name}: the names are those of the files in the folders of benchmarks/")


def run(name: str) -> None:
    FIGURES.mkdir(parents=True, exist_ok=True)
    result = importlib.import_module(module_of(name)).measure()
    print(f"\n{name}\n\n{result}", flush=True)
    section = f"<!-- benchmark: {name} -->\n{result}\n<!-- end -->"
    for page in (ROOT / "docs").glob("*.md"):
        text = page.read_text()
        if (updated := MARKED.sub(lambda match: section if match[1] == name else match[0], text)) != text:
            page.write_text(updated)


def main(names: list[str]) -> None:
    if len(names) == 1:
        run(names[0])
        return
    # A process each, so that none inherits another's memory or threads.
    pages = sorted((ROOT / "docs").glob("*.md"))
    failed = []
    for name in names or [name for page in pages for name in MARKED.findall(page.read_text())]:
        began = time.monotonic()
        status = subprocess.run([sys.executable, "-m", "benchmarks", name], cwd=ROOT).returncode
        print(f"\n{name} ended with status {status} after {time.monotonic() - began:.0f} s", flush=True)
        if status not in (0, SKIPPED):
            failed.append(name)
    if failed:
        sys.exit(f"these benchmarks failed, and the docs keep their earlier figures: {' '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
