"""Whole commands, imports included. This module loads nothing heavy, since its memory counts."""

import compileall
import importlib.util
import json
import os
import subprocess
import sys
import sysconfig
import time
from pathlib import Path
from typing import Any


def solve(repeats: int) -> dict[str, Any]:
    """`foldwise solve` on the newsvendor, byte-compiled as an installed package is."""
    package = importlib.util.find_spec("foldwise")
    assert package and package.origin
    compileall.compile_dir(Path(package.origin).parent, quiet=1)
    script = str(Path(sysconfig.get_path("scripts"), "foldwise"))
    seconds, printed = _best([script, "solve", "examples/newsvendor.py", "--json"], repeats)
    answer = json.loads(printed)
    return {"seconds": seconds, "lower": answer["lower"], "upper": answer["upper"]}


def imports(repeats: int) -> dict[str, Any]:
    command = [sys.executable, "-c", "import numpy, scipy.sparse, highspy"]
    return {"seconds": _best(command, repeats)[0]}


def _best(command: list[str], repeats: int) -> tuple[float, bytes]:
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        printed = subprocess.check_output(command, env=environment)
        times.append(time.perf_counter() - start)
    return min(times), printed
