import copy
import gzip
import hashlib
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from policies import handmade

import foldwise as fw
from foldwise.errors import FileError, LimitError
from foldwise.policies.storage import container

CASES = {
    "plain": (handmade.newsvendor(), {"demand": [85.1, 113.0]}),
    "folded": (handmade.folded(), {"price": [[0.7, 0.1], [0.9, 0.9]]}),
    "cells": (handmade.cells(), {"u": [0.1, 0.9, 0.9], "v": [0.1, 0.1, 0.9]}),
    "tree": (handmade.tree(), {"rain": [[1, 4], [1, 6], [2, 5]]}),
    "table": (handmade.by_outcome(), {"rain": [[1, 4], [2, 5]]}),
    "levels": (handmade.autoregression(3)[0], {"level": [50.1, 50.7, np.nan]}),
    "between": (handmade.echo([handmade.finite([1, 2, 5])], [1], between=True), {"u": [3.0]}),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.policy"


def sealed(content):
    body = gzip.compress(content)
    return b"foldwise policy 1\nsha256 %s\n%s" % (hashlib.sha256(body).hexdigest().encode(), body)


@pytest.mark.parametrize("kind", CASES)
def test_a_round_trip_keeps_decisions_and_bytes(kind, path):
    policy, seen = CASES[kind]
    policy.save(path)
    first, loaded = path.read_bytes(), fw.load_policy(path)
    for name, value in policy.decide(seen, clip=True).items():
        assert_array_equal(loaded.decide(seen, clip=True)[name], value)
    assert (loaded.lower, loaded.upper, repr(loaded)) == (1.0, np.inf, repr(policy))
    loaded.save(path)
    assert path.read_bytes() == first


def test_every_truncation_and_every_altered_byte_is_caught(path):
    handmade.newsvendor().save(path)
    whole = path.read_bytes()
    for place in range(len(whole)):
        altered = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for damaged in (whole[:place], altered):
            path.write_bytes(damaged)
            with pytest.raises(FileError, match="truncated"):
                fw.load_policy(path)


def test_a_newer_version_asks_for_an_upgrade(path):
    path.write_bytes(b"foldwise policy 99\nanything")
    with pytest.raises(FileError, match="version 99.*Upgrade"):
        fw.load_policy(path)


def test_what_is_no_file(path):
    for bad in (path, path.parent, None, 3, "a\0b"):
        with pytest.raises(FileError):
            fw.load_policy(bad)
    with pytest.raises(FileError, match="Cannot write"):
        handmade.newsvendor().save(path / "missing" / "p")


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    handmade.newsvendor().save(path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(FileError, match="No space"):
        handmade.tree().save(path)
    assert fw.load_policy(path).decide({})["buy"] == 110
    assert list(path.parent.iterdir()) == [path]


def test_the_limit_holds_after_unzipping(path, monkeypatch):
    path.write_bytes(sealed(bytes(10_000_000)))
    monkeypatch.setattr(fw.limits, "file_bytes", 1_000_000)
    with pytest.raises(LimitError, match="Unzipping.*file_bytes"):
        fw.load_policy(path)


def test_a_file_larger_than_one_piece_is_read_whole(path):
    values = np.append(np.random.default_rng(0).random(600_000), np.zeros(1_000_000))
    container.write(path, 1, {}, {"values": values})
    assert_array_equal(container.read(path, 1)[2]["values"], values)


@pytest.mark.parametrize("content", [b"", b"[]\n", b"[" * 10**5 + b"\n", b'{"arrays": [1]}\n'])
def test_a_good_checksum_on_nonsense(content, path):
    path.write_bytes(sealed(content))
    with pytest.raises(FileError, match="not a valid policy"):
        fw.load_policy(path)


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ([[-1, 1], [0, -3]], "cycle"),
        ([[-1, 1], [-2, -4]], "no cell"),
        ([[-1, 2], [-2, -3]], "range"),
    ],
)
def test_bad_links(links, message, path):
    handmade.cells().save(path)
    header, arrays = container.read(path, 1)[1:]
    container.write(path, 1, header, arrays | {"split.links": np.array(links)})
    with pytest.raises(FileError, match=message):
        fw.load_policy(path)


def mutated(header, arrays, rng):
    header, arrays = copy.deepcopy((header, arrays))
    if rng.random() < 0.25:
        junk = [None, "x", -1, 10**400, [], [0], [2, 2], [10**12], {}, True, [{}]]
        target = header if rng.random() < 0.5 else header[rng.choice(["random", "decisions"])][0]
        target[rng.choice(list(target))] = junk[rng.integers(len(junk))]
        return header, arrays
    name = rng.choice([name for name, values in arrays.items() if values.size])
    values, roll = arrays.pop(name), rng.random()
    if roll < 0.8:
        real = values.dtype.kind == "f"
        junk = [np.nan, np.inf, 0, -1, 0.3, 1e300] if real else [-2, -1, 0, 1, 2, 3, 2**39, 2**62]
        values.flat[rng.integers(values.size)] = rng.choice(junk)
        arrays[name] = values
    elif roll < 0.95:
        arrays[name] = [values[1:], values[None], values * 1.0][rng.integers(3)]
    return header, arrays


@pytest.mark.parametrize("kind", CASES)
def test_fuzzed_structure_gives_a_working_policy_or_our_error(kind, path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    policy, seen = CASES[kind]
    policy.save(path)
    original, rng, refused = container.read(path, 1)[1:], np.random.default_rng(0), 0
    for _ in range(150):
        container.write(path, 1, *mutated(*original, rng))
        try:
            loaded = fw.load_policy(path)
            assert all(name in loaded.describe(name) for name in loaded.decisions)
            assert loaded.decide(seen, clip=True).keys() == loaded.decisions.keys()
        except fw.FoldwiseError:
            refused += 1
    assert 0 < refused < 150
