"""Python's cycle collector, set for batches."""

import gc

_YOUNG_OBJECTS = 200_000  # more than the largest batch makes


def collect_seldom() -> None:
    """By default the collector walks each batch's records many times over, for a quarter of the worker's time.

    Reference counts free them anyway. This is for whoever owns the process to call.
    """
    gc.set_threshold(_YOUNG_OBJECTS)


def collect_now() -> None:
    """A failure's traceback can hold a whole region in a young cycle, which would now wait long to be freed."""
    gc.collect(1)
