"""Getting the compiled simplex method: from the cache, or else from a process that compiles it.

Only that process imports Numba. Any other links the cached machine code with llvmlite, which takes
a tenth as long as starting Numba does. If the code cannot be had, callers go on with HiGHS.
"""

import ctypes
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from foldwise import deadline
from foldwise.lp.compiled import cache
from foldwise.lp.compiled.state import State

Kernel: TypeAlias = Callable[[State, int], int]
"""`batch.run`, compiled. Other threads go on while it runs."""

_ENTRY = "foldwise_simplex"
_POLL_SECONDS = 0.05
_NUMBA_SETTINGS = {"NUMBA_OPT": "0", "NUMBA_LOOP_VECTORIZE": "0", "NUMBA_DISABLE_JIT": "0"}
"""`build` optimises all the kernels together, so Numba need not optimise each by itself."""
_SCRIPT = (
    "import sys; sys.path[:] = sys.argv[2:]; from foldwise.lp.compiled import loading; "
    "loading.compile_into(sys.argv[1])"
)

_lock = threading.RLock()
_kernel: Kernel | None = None
_compiler: subprocess.Popen[bytes] | None = None
_failed = False


def is_compiled() -> bool:
    """Whether the machine code is loaded or in the cache, so that `load` will not wait."""
    return _kernel is not None or (not _failed and cache.read() is not None)


def start_compiling() -> None:
    """Have the kernels compiled in the background, unless that is done or under way."""
    global _compiler, _failed
    with _lock:
        if _failed or is_compiled():
            return
        if _compiler is not None:
            _failed = _compiler.poll() is not None and not is_compiled()
            return
        folder = cache.writable_folder()
        if folder is None or not sys.executable or getattr(sys, "frozen", False):
            _failed = True
            return
        try:
            with cache.turn_to_compile(folder) as nobody_is_compiling:
                if not nobody_is_compiling:
                    return
            _compiler = _start_process(folder)
        except OSError:
            _failed = True


def is_compiling() -> bool:
    """After `start_compiling`: whether the machine code is still to come."""
    return not _failed and not is_compiled()


def load(on_wait: Callable[[], None] = lambda: None) -> Kernel | None:
    """The kernel, after waiting for it to be compiled if need be. None if it cannot be had.

    Raises:
        OutOfTime: The deadline passed first. The compiling goes on.
    """
    global _kernel, _failed
    while _kernel is None and not _failed:
        with _lock:
            if _kernel is None and (code := cache.read()) is not None:
                with suppress(ImportError, OSError, RuntimeError):
                    _kernel = _linked(code)
                _failed = _kernel is None
            start_compiling()
        if _kernel is None and not _failed:
            deadline.check()
            on_wait()
            time.sleep(_POLL_SECONDS)
    return _kernel


def compile_into(folder: str) -> None:
    """The work of the compiling process. It waits for any other, which may do the work for it."""
    while cache.read() is None:
        with cache.turn_to_compile(Path(folder)) as granted:
            if granted and cache.read() is None:
                from foldwise.lp.compiled.build import object_code

                code = object_code(_ENTRY, cache.processor_features())
                _linked(code)  # If this ends the process, no solve will ever meet the code.
                cache.write(Path(folder), code)
                return
        time.sleep(_POLL_SECONDS)


def _start_process(folder: Path) -> subprocess.Popen[bytes]:
    settings = {name: value for name, value in os.environ.items() if name[:6] != "NUMBA_"}
    process = subprocess.Popen(
        [sys.executable, "-c", _SCRIPT, os.path.abspath(folder), *map(os.path.abspath, sys.path)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=folder,
        env=settings | _NUMBA_SETTINGS,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    # Waiting for it leaves no zombie behind, and no warning that it is still running at exit.
    threading.Thread(target=process.wait, daemon=True).start()
    return process


def _linked(code: bytes) -> Kernel:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address(_ENTRY)
    if not address:
        raise RuntimeError("The cached machine code has no entry point.")
    # Numba's functions take a place for their result and one for an exception, then arguments.
    integer = ctypes.c_int64
    places = ctypes.POINTER(integer)
    prototype = ctypes.CFUNCTYPE(ctypes.c_int32, places, places, ctypes.POINTER(State), integer)
    function: Any = prototype(address)
    function.engine = engine  # The code lives as long as its engine.

    def run(state: State, command: int) -> int:
        result = integer()
        function(result, integer(), state, command)
        return result.value

    return run
