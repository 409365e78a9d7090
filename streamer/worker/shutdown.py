"""Stopping on SIGTERM or SIGINT, by a deadline."""

import os
import signal
import sys
import threading
import time

import structlog

DEADLINE_SECONDS = 8  # inside the ten that `docker stop` allows

_signalled = threading.Event()


def stop_on_signals() -> threading.Event:
    """An event that a signal sets. The process then ends by the deadline, whatever it is waiting for.

    Call it on the main thread. Being cut short loses nothing, as the next owner aborts an open transaction.
    """
    stop = threading.Event()

    def count_down() -> None:
        log = structlog.get_logger()
        _signalled.set()
        stop.set()
        log.info("stopping")
        time.sleep(DEADLINE_SECONDS - 1)
        log.warning("stopping without waiting any longer; what was not committed will be done again")
        os._exit(0)

    def on_signal(*_: object) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: None)
        signal.alarm(DEADLINE_SECONDS)  # The kernel's, in case no Python thread can run by then.
        threading.Thread(target=count_down, daemon=True).start()  # The interrupted code may hold the event's lock.

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    return stop


def exit_if_signalled() -> None:
    """Call once a command has cleaned up. The countdown cannot run while Python shuts down, which can take seconds."""
    if _signalled.is_set():
        exit_at_once(0)


def exit_at_once(status: int) -> None:
    """Flush the output and end the process, without the exit handlers of Python or of C libraries."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    os._exit(status)
