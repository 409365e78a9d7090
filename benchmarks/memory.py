"""A process's anonymous resident memory. Linux only.

Pages of files, which here are the libraries' code, are left out: the kernel may drop them at any time, and a later
reading would then understate the growth.
"""

import re
import threading
from pathlib import Path

SAMPLE_SECONDS = 0.005


def anonymous_bytes(pid: int | str = "self") -> int:
    return 1024 * int(re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


class PeakMemory:
    """Samples a process in a thread, as the kernel keeps a peak only of the whole resident size."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._peak = 0
        self._lock = threading.Lock()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._sample)

    def __enter__(self) -> "PeakMemory":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def read(self) -> tuple[int, int]:
        """Bytes now, and at most since the last call."""
        with self._lock:
            now = anonymous_bytes(self._pid)
            peak = max(self._peak, now)
            self._peak = now
        return now, peak

    def _sample(self) -> None:
        while not self._done.wait(SAMPLE_SECONDS):
            with self._lock:
                self._peak = max(self._peak, anonymous_bytes(self._pid))
