import signal
from pathlib import Path

import pytest

from foldwise.lp.compiled import loading


def pytest_configure():
    # A shell starts a background job with Ctrl-C ignored. The tests of interrupts need it, and
    # so do the processes that they start, which would inherit the setting.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    # Otherwise whichever test first needs the compiled simplex method would wait for it.
    loading.load()


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data is not beside this checkout")
    return folder


@pytest.fixture
def sampling_at_once():
    from benchmarks.sampling_first import sampling_first

    with sampling_first():
        yield


@pytest.fixture
def quick_pictures(monkeypatch):
    """Reports of stage programs, from far fewer outcomes."""
    monkeypatch.setattr("foldwise.reporting.gallery._SECONDS", 0.2)
    monkeypatch.setattr("foldwise.reporting.section._SECONDS", 0.1)
