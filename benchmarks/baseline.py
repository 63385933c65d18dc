"""The source of an earlier commit of foldwise, as a baseline for timings."""

import compileall
import io
import subprocess
import tempfile
import zipfile
from functools import cache
from pathlib import Path

from benchmarks.measure import ROOT


def source(commit: str) -> Path:
    """A folder that holds that commit's package. If there can be none, a LookupError says why."""
    return Path(_unpacked(commit).name, "src")


@cache
def _unpacked(commit: str) -> tempfile.TemporaryDirectory[str]:
    command = ["git", "archive", "--format=zip", commit, "src"]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise LookupError(f"git does not have commit {commit}") from None
    folder = tempfile.TemporaryDirectory()
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder.name)
    compileall.compile_dir(folder.name, quiet=2)
    return folder
