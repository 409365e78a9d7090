"""The decorators that compile kernels, and the array types that kernels take.

Two of numba's own variables choose another mode, for finding faults. See "Kernels" in docs/development.md.
"""

import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from streamer.jit.cache import enable_cache
from streamer.jit.linker import Callee, EntryCompiler
from streamer.jit.plain import PlainKernel

IS_PLAIN = bool(numba.config.DISABLE_JIT)  # Kernels run as Python.
IS_CHECKED = bool(numba.config.BOUNDSCHECK)  # Stock numba compiles them, and checks every index.

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Flags = NDArray[np.bool_]
# A structured array. Its rows share a cache line, and a one-row one holds the scalars that kernels change.
Records = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])
Array = TypeVar("Array", bound=NDArray[Any])


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so need not count references to the arrays it passes on."""
    return _compile(function, _nrt=False, forceinline=False)


def inline_kernel(function: Function) -> Function:
    """A `kernel` that is copied into its callers, which spares passing large tuples of arrays on a hot path."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes or returns arrays. It may call kernels; they cannot call it."""
    return _compile(function, _nrt=True, forceinline=False)


def only_for(kind: type, *, otherwise: object = None) -> Callable[[Function], Function]:
    """Decorate a kernel that only an option needs, so that it is not compiled into its callers while that is off.

    The option is on if the first argument is a named tuple of this class. Callers must still test for the option, as
    plain Python has no such switch. `otherwise` is any value of the type that the kernel returns.
    """

    def skipped(first: Any, *rest: Any) -> object:
        return otherwise

    def decorate(compiled: Any) -> Any:
        if IS_PLAIN:
            return compiled
        for method in ("get_call_template", "get_overload"):
            real, stand_in = getattr(compiled, method), getattr(skipping, method)
            setattr(compiled, method, partial(_call_by_kind, kind, real, stand_in))
        return compiled

    skipping = inline_kernel(skipped)
    return decorate


def _call_by_kind(kind: type, real: Any, stand_in: Any, given: Any, *rest: Any) -> Any:
    """`given` has numba's types of a call's arguments."""
    first = getattr(given[0], "target", given[0])  # It may be `by_reference`.
    return (real if first.instance_class is kind else stand_in)(given, *rest)


def records(count: int, **fields: type) -> Records:
    """A zeroed structured array. Pages that are never written take no memory."""
    return np.zeros(count, _record_type(*fields.items()))


@cache
def _record_type(*fields: tuple[str, type]) -> np.dtype[Any]:
    """One object for each, as numba compares any other field by field, at every call."""
    return np.dtype(list(fields), align=True)


def grown(array: Array, rows: int) -> Array:
    """A copy with zeroed rows added to make `rows`, or the array itself if it has as many."""
    if len(array) >= rows:
        return array
    larger = np.zeros((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return cast(Array, larger)


def indices_of(flags: Flags) -> Ints:
    """Of those that are set, in the width that kernels take."""
    return flags.nonzero()[0].astype(np.int32)


def _compile(function: Function, *, _nrt: bool, forceinline: bool) -> Function:
    """Give every option, as numba takes those that are missing from whichever kernel calls this one first."""
    if IS_PLAIN:
        return cast(Function, PlainKernel(function))
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": _nrt}
    if IS_CHECKED:
        compiled = numba.njit(function, forceinline=False, **options)
        # Other kernels call a copy that Python cannot, as the code that unpacks Python's arguments is slow to compile.
        callee = numba.njit(function, forceinline=False, no_cpython_wrapper=True, **options)
    else:
        compiled = numba.njit(function, forceinline=forceinline, pipeline_class=EntryCompiler, **options)
        callee = Callee(compiled)
    compiled.get_call_template = callee.get_call_template
    compiled.get_overload = callee.get_overload
    _widen_arguments(compiled, function)
    enable_cache(compiled, ".checked" if IS_CHECKED else "")
    return cast(Function, compiled)


def _widen_arguments(compiled: Any, function: Callable[..., Any]) -> None:
    """Compile one copy of a kernel, where numba would compile one for every constant and integer width passed to it."""
    resolve = compiled.get_call_template
    declared = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]

    def widened(given: Any, annotation: object) -> Any:
        if annotation is int and isinstance(given, numba.types.Integer) and given.signed:
            return numba.types.int64
        return numba.types.unliteral(given) if annotation is bool else given

    compiled.get_call_template = lambda given, named: resolve(tuple(map(widened, given, declared)), named)
