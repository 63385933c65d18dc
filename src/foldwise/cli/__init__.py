"""The command line. Each command is a module with a `run` that returns the exit status."""

import gc
import time
import warnings
from collections.abc import Sequence
from importlib import import_module

from foldwise.cli import console
from foldwise.cli.arguments import parser
from foldwise.errors import FoldwiseError, FoldwiseWarning, SolverError
from foldwise.fileio import inputs

NO_POLICY, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status. By default the arguments are the program's."""
    # Starting Python and importing is nearly all computation, so this dates the program's start.
    started = time.monotonic() - (time.thread_time() if argv is None else 0.0)
    if argv is None:
        # Garbage collection during imports frees nothing, and takes a tenth of the start-up time.
        gc.set_threshold(200_000)
    try:
        arguments = parser().parse_args(argv)
    except SystemExit as stop:
        console.flush()
        return int(stop.code or 0)
    arguments.started = started
    inputs.forget()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", FoldwiseWarning)
            warnings.showwarning = _show_warning
            return import_module(f"foldwise.cli.{arguments.command}").run(arguments)
    except FoldwiseError as error:
        from foldwise.cli.paths import ModelFileError

        in_python = isinstance(error, ModelFileError)
        console.remark("error", error if in_python else console.in_shell_words(str(error)))
        return NO_POLICY if isinstance(error, SolverError) else BAD_INPUT
    except MemoryError:
        console.remark("error", "Out of memory. Use fewer breakpoints, samples or outcomes.")
        return BAD_INPUT
    except KeyboardInterrupt:
        console.aside("foldwise: interrupted")
        return INTERRUPTED
    finally:
        if argv is None:
            console.divert_at_exit()
            gc.freeze()


def _show_warning(message: object, *_: object, **__: object) -> None:
    console.remark("warning", console.in_shell_words(str(message)))
