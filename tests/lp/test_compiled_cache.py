"""The cache of machine code. No test compiles the kernels again: where they are to be compiled, a
stand-in for `build` hands over the code that is already cached."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import foldwise
from foldwise import deadline
from foldwise.lp.compiled import cache, loading

SOLVE = """
import sys, numpy as np
from scipy import sparse
from foldwise.lp.compiled import loading
from foldwise.lp.pooled import PooledProgram
from foldwise.lp.program import Program
from foldwise.lp.variant_solver import VariantSolver
from foldwise.lp.variants import cost_variants
one = np.ones(1)
program = PooledProgram(Program(one, sparse.csr_array([[1.0]]), one, 2 * one, 0 * one, 5 * one))
assert not VariantSolver(program, False).compiled and "llvmlite" not in sys.modules
solver = VariantSolver(program, True)
assert solver.upper_bounds(cost_variants(np.array([0]), np.array([[-3.0]])))[0] == -6
assert "numba" not in sys.modules
print(solver.compiled)
"""
STAND_IN = """
import time
from pathlib import Path
def object_code(*_):
    with open({log!r}, "a") as log:
        log.write("x")
    time.sleep(0.5)
    return Path({code!r}).read_bytes()
"""


@pytest.fixture(scope="module")
def code():
    assert loading.load() is not None and loading.is_compiled()
    return cache.read()


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The user's cache folder and the temporary one."""
    (tmp_path / "tmp").mkdir()
    for name in "XDG_CACHE_HOME", "LOCALAPPDATA":
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "tmp"))
    return list(cache._folders())


@pytest.fixture
def install(code, tmp_path, folders):
    """A read-only copy of the package, given the source of its `build`."""
    root = tmp_path / "install"

    def make(build):
        (tmp_path / "code").write_bytes(code)
        shutil.copytree(Path(foldwise.__file__).parent, root / "foldwise")
        text = build.format(log=str(tmp_path / "log"), code=str(tmp_path / "code"))
        (root / "foldwise/lp/compiled/build.py").write_text(text)
        for path in root.rglob("*"):
            path.chmod(0o555)
        return root

    yield make
    for path in root.rglob("*"):
        path.chmod(0o755)


def start(root, script=SOLVE):
    settings = os.environ | {"PYTHONPATH": str(root), "PYTHONDONTWRITEBYTECODE": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, "-c", script], env=settings, cwd=root, **pipes)


def test_processes_of_a_read_only_install_with_no_home_compile_once_between_them(
    install, tmp_path, folders
):
    root = install(STAND_IN)
    (tmp_path / "home").write_text("No folder can be made here.")
    files = sorted(root.rglob("*"))
    processes = [start(root), start(root)]
    assert [process.communicate()[0] for process in processes] == ["True\n"] * 2
    assert (tmp_path / "log").read_text() == "x"
    assert len(list(folders[1].glob("*.bin"))) == 1 and sorted(root.rglob("*")) == files


def test_a_solve_goes_on_in_silence_if_numba_cannot_be_imported(install):
    assert (
        start(install("raise ImportError('No module named numba')")).communicate()[0] == "False\n"
    )


def test_a_damaged_file_is_never_loaded(code, folders):
    folder = cache.writable_folder()
    cache.write(folder, code)
    assert folder == folders[0] and cache.read() == code
    path = folder / cache.FILE_NAME
    whole = path.read_bytes()
    for damaged in b"", whole[:-1], whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:]:
        path.write_bytes(damaged)
        assert cache.read() is None
    cache.write(folder, code)
    assert cache.read() == code


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_a_folder_that_others_can_write_to_is_not_used(code, folders):
    cache.write(cache.writable_folder(), code)
    folders[0].chmod(0o777)
    assert cache.read() is None and cache.writable_folder() == folders[1]


def test_waiting_for_another_process_to_compile_ends_at_the_deadline(folders, monkeypatch):
    monkeypatch.setattr(loading, "_kernel", None)
    monkeypatch.setattr(loading, "_compiler", None)
    with cache.turn_to_compile(cache.writable_folder()) as granted:
        assert granted and not loading.is_compiled()
        with deadline.allow(0.01), pytest.raises(deadline.OutOfTime):
            loading.load()
    assert loading._compiler is None


def test_a_change_to_any_kernel_changes_the_name(tmp_path):
    sources = shutil.copytree(Path(cache.__file__).parent, tmp_path / "compiled")
    names = [cache.file_name(sources)]
    for path in sources.glob("*.py"):
        path.write_bytes(path.read_bytes() + b"\n")
        names.append(cache.file_name(sources))
    assert names[0] == cache.FILE_NAME and len(set(names)) == len(names) > 10
