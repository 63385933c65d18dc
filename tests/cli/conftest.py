import json
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from foldwise.cli import main

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def _ended(status, out, err):
    def record():
        return json.loads(out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))

    return SimpleNamespace(status=status, out=out, err=err, json=record)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty working folder but for news.py and the SMPS set smps/pellets."""
    shutil.copy(EXAMPLES / "newsvendor.py", tmp_path / "news.py")
    shutil.copytree(EXAMPLES / "smps", tmp_path / "smps")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


@pytest.fixture
def cli(capfd):
    """Runs a command in this process."""
    return lambda line: _ended(main(line.split()), *capfd.readouterr())


@pytest.fixture
def program():
    """Runs a command in a new process."""

    def run(line, *flags, **options):
        command = [sys.executable, *flags, "-m", "foldwise", *line.split()]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        done = subprocess.run(command, text=True, timeout=120, **options)
        return _ended(done.returncode, done.stdout, done.stderr)

    return run


@pytest.fixture
def news_with(folder):
    """Adds lines to the end of news.py."""

    def add(*lines):
        with open(folder / "news.py", "a", encoding="utf-8") as file:
            file.write("".join(f"{line}\n" for line in lines))

    return add
