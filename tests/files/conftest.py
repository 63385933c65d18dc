import warnings

import pytest

import foldwise as fw
from foldwise.fileio.tables.distribution import read_distribution


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return save


@pytest.fixture
def read(saved):
    """Reads text, in which a slash and a blank end a line. Gives the values and the warnings."""

    def values_and_warnings(text, columns="d", probability=None, **options):
        path = saved(text.replace("/ ", "\n") + "\n")
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", fw.FoldwiseWarning)
            values, _ = read_distribution(path, columns, probability, **options)
        return values.tolist(), " ".join(str(each.message) for each in said)

    return values_and_warnings
