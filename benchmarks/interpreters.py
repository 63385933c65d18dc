"""Which Python runs a peer: this one, or else the one that FOLDWISE_PEER_PYTHON names."""

import importlib.util
import os
import shutil
import subprocess
import sys

VARIABLE = "FOLDWISE_PEER_PYTHON"
_PROBE = "import importlib.util, sys; sys.exit(importlib.util.find_spec(sys.argv[1]) is None)"


def having(package: str) -> str:
    """The interpreter that has the package. If none does, a LookupError says why."""
    if importlib.util.find_spec(package):
        return sys.executable
    if not (name := os.environ.get(VARIABLE)):
        raise LookupError(f"{package} is not installed")
    if not (other := shutil.which(name)):
        raise LookupError(f"{package} is not installed, and {VARIABLE} names no program")
    if subprocess.run([other, "-c", _PROBE, package], capture_output=True).returncode:
        raise LookupError(f"{package} is installed neither here nor in {VARIABLE}")
    # Tasks run in another folder. Links are not followed, since that would leave the environment.
    return os.path.abspath(other)
