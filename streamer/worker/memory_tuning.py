"""Python's cycle collector and the C allocator, set for batches."""

import ctypes
import gc
import platform
from functools import cache

_YOUNG_OBJECTS = 200_000  # more than the largest batch makes
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
# Both are above what one batch takes and frees, which would otherwise be faulted in again for the next.
_LARGE_BYTES = 2 * 2**20
_SPARE_BYTES = 8 * 2**20


def collect_seldom() -> None:
    """By default the collector walks each batch's records many times over, for a quarter of the worker's time.

    Reference counts free them anyway. It also takes a tenth of the compiler's time. This is for whoever owns the
    process to call.
    """
    gc.set_threshold(_YOUNG_OBJECTS)


def return_large_blocks() -> None:
    """glibc learns to keep freed blocks of up to 32 MB, which leaves a hole for every array that has grown."""
    if glibc := _glibc():
        glibc.mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        glibc.mallopt(_M_TRIM_THRESHOLD, _SPARE_BYTES)


def return_free_pages() -> None:
    """glibc keeps the pages that a backlog's buffers took, for as long as anything above them is in use."""
    if glibc := _glibc():
        glibc.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def collect_now() -> None:
    """A failure's traceback can hold a whole region in a young cycle, which would now wait long to be freed."""
    gc.collect(1)
