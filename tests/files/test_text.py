import gzip
import tracemalloc

import pytest

import foldwise as fw
from foldwise.fileio.text import read_text

TEXT = "Größe 1\nb 2\n"


def read(tmp_path, data, **options):
    (tmp_path / "file").write_bytes(data)
    return read_text(tmp_path / "file", **options).content


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"]
    + [f"utf-{width}-{order}" for width in (16, 32) for order in ("le", "be")],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    data = (TEXT.replace(" ", "\xa0") + "\x1a").replace("\n", ending).encode(encoding)
    assert read(tmp_path, data) == read(tmp_path, gzip.compress(data)) == TEXT


def test_a_named_code_page_is_used_and_one_bad_line_spoils_no_other(tmp_path):
    assert read(tmp_path, "спрос".encode("cp1251"), encoding="cp1251") == "спрос"
    assert read(tmp_path, b"\x81\xe9\n" + TEXT.encode()).endswith(TEXT)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (gzip.compress(TEXT.encode(), mtime=0)[:-5], {}, "cut off or damaged"),
        (b"\x1f\x8b\x08" + bytes(range(40)), {}, "cut off or damaged"),
        (TEXT.encode("utf-16")[:-1], {}, "not whole utf-16"),
        (b"PK\x03\x04rest", {}, "workbook"),
        (b"a\nb\x01", {}, "line 2: the control character"),
        (b"a", {"encoding": "klingon"}, "not an encoding"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, data, options, message):
    with pytest.raises(fw.FoldwiseError, match=message):
        read(tmp_path, data, **options)


@pytest.mark.parametrize("path", ["absent", ".", None, "a\0b"])
def test_a_bad_path_is_refused(path):
    with pytest.raises(fw.FoldwiseError):
        read_text(path)


def test_an_oversized_zipped_file_is_refused_before_it_is_held(tmp_path, monkeypatch):
    data = gzip.compress(b"1" * 30_000_000, compresslevel=1)
    monkeypatch.setattr(fw.limits, "file_bytes", 20_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(fw.FoldwiseError, match="file_bytes"):
            read(tmp_path, data)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()
