"""Where the machine code is kept between runs.

A file's name tells which kernels it was compiled from, and for which processors. It begins with
the checksum of the rest, so a damaged file is never run. It is replaced whole, so a reader never
sees part of one. Since the file is run as code, only a folder of the user's own will do.
"""

import hashlib
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

from numpy._core._multiarray_umath import __cpu_features__  # type: ignore[import-not-found]

from foldwise._version import __version__

_INSTRUCTIONS = {
    "AVX2": "+avx2",
    "FMA3": "+fma",
    "AVX512_SKX": "+avx512f,+avx512dq,+avx512vl,+avx512bw",
}
"""NumPy's and LLVM's names for the optional instructions that the kernels gain from."""
_CHECKSUM_BYTES = 32


def processor_features() -> str:
    return ",".join(flags for name, flags in _INSTRUCTIONS.items() if __cpu_features__.get(name))


def file_name(sources: Traversable) -> str:
    """The name for the code of the kernels in this folder, on this kind of machine."""
    machine = f"{__version__} {sys.platform} {platform.machine()} {processor_features()}"
    digest = hashlib.sha256(machine.encode())
    for source in sorted(sources.iterdir(), key=lambda source: source.name):
        if source.name.endswith(".py"):
            digest.update(source.read_bytes())
    return f"simplex-{digest.hexdigest()[:20]}.bin"


FILE_NAME = file_name(resources.files(__package__))
"""It is fixed on import, so an upgrade cannot hand a running program the code of a new release."""


def _folders() -> Iterator[Path]:
    """The user's cache folder, and then one among the temporary files."""
    with suppress(RuntimeError):  # The user may have no home.
        if named := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
            yield Path(named, "foldwise")
        else:
            yield (
                Path.home()
                / ("Library/Caches" if sys.platform == "darwin" else ".cache")
                / "foldwise"
            )
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else "user"
        yield Path(tempfile.gettempdir(), f"foldwise-cache-{user}")


def _is_private(folder: Path) -> bool:
    if not hasattr(os, "getuid"):
        return True
    status = folder.stat()
    return folder.lstat().st_uid == status.st_uid == os.getuid() and not status.st_mode & 0o022


def read() -> bytes | None:
    """The machine code, if some folder has it whole."""
    for folder in _folders():
        with suppress(OSError):
            if _is_private(folder):
                content = (folder / FILE_NAME).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if hashlib.sha256(code).digest() == checksum:
                    return code
    return None


def writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(folder):
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def write(folder: Path, code: bytes) -> None:
    draft = folder / f".{os.urandom(6).hex()}.part"
    try:
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        os.replace(draft, folder / FILE_NAME)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def turn_to_compile(folder: Path) -> Iterator[bool]:
    """Whether no other process is compiling. If so, none will until the block or this one ends."""
    with open(folder / f"{FILE_NAME}.lock", "ab") as lock:
        granted = True
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            granted = False
        except OSError:
            pass  # This file system has no locks. Compiling twice is only a waste.
        yield granted
