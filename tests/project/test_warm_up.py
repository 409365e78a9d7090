"""A kernel that the warm-up misses would be compiled while events wait, and would be absent from the image."""

import ast
import importlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from numba.core.dispatcher import Dispatcher

from deploy import compile_kernels
from streamer.algorithms.lower_bound import compile_ahead
from tests.support.needs import ROOT

# `solve`, and the figures over time of a summary.
NOT_IN_THE_WORKER = ("streamer.algorithms.offline", "streamer.engine.history")


def kernels_called_from_python(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    if name.startswith(NOT_IN_THE_WORKER):
        return
    module = importlib.import_module(name)
    for function in ast.walk(ast.parse(path.read_text())):
        if isinstance(function, ast.FunctionDef) and not isinstance(getattr(module, function.name, None), Dispatcher):
            for call in ast.walk(function):
                if isinstance(call, ast.Call):
                    callee = module
                    for part in ast.unparse(call.func).split("."):
                        callee = getattr(callee, part, None)
                    if isinstance(callee, Dispatcher):
                        yield callee


def loaded_after_warming_up():
    for tuning in compile_kernels.TUNINGS:
        compile_kernels.compile_tuning(tuning)
    compile_kernels.compile_capacitated()
    compile_kernels.compile_publisher()
    compile_ahead(capacitated=True)
    paths = [path for layer in ("algorithms", "engine") for path in (ROOT / "streamer" / layer).rglob("*.py")]
    kernels = {kernel for path in paths for kernel in kernels_called_from_python(path)}
    return {f"{kernel.__module__}.{kernel.__name__}": bool(kernel.signatures) for kernel in kernels}


def test_the_warm_up_loads_every_kernel_that_python_calls():
    # In a new process, as other tests load kernels too.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        loaded = fresh.submit(loaded_after_warming_up).result()
    assert loaded["streamer.algorithms.capacitated.search.run"]
    assert [name for name in loaded if not loaded[name]] == []
