"""The envelope of a policy file: a version, a checksum, a JSON header and raw arrays.

docs/policy-format.md is the specification.
"""

import hashlib
import json
import math
import os
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from foldwise.errors import FileError
from foldwise.fileio.atomic import replacing
from foldwise.size_limits import limits

SIGNATURE = b"foldwise policy "

Arrays: TypeAlias = Mapping[str, NDArray[Any]]

_TYPES = {"float64": "<f8", "int64": "<i8"}
_GZIP = 31
"""The `wbits` with which zlib reads and writes the gzip format."""
_PIECE = 1 << 22
"""Bytes unzipped at a time, so that the size limit stops a huge file early."""


class Malformed(Exception):
    """The content breaks the format. The text says how."""


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise Malformed(complaint)


def is_shape(shape: Any) -> bool:
    """Whether a JSON value is a shape that NumPy can take."""
    return (
        isinstance(shape, list)
        and len(shape) <= 32
        and all(type(axis) is int and axis >= 0 for axis in shape)
        and math.prod(max(axis, 1) for axis in shape) < 2**40
    )


def write(
    path: str | os.PathLike[str], version: int, header: dict[str, Any], arrays: Arrays
) -> None:
    """Write the file. The same content always gives the same bytes."""
    types = {key: "float64" if part.dtype.kind == "f" else "int64" for key, part in arrays.items()}
    index = [{"name": key, "type": types[key], "shape": part.shape} for key, part in arrays.items()]
    packer = zlib.compressobj(3, wbits=_GZIP)
    text = json.dumps(header | {"arrays": index}, allow_nan=False)
    pieces = [packer.compress(text.encode("ascii") + b"\n")]
    for key, part in arrays.items():
        pieces.append(packer.compress(part.astype(_TYPES[types[key]], copy=False).tobytes()))
    body = b"".join([*pieces, packer.flush()])
    with replacing(_checked(path)) as stream:
        stream.write(SIGNATURE + b"%d\n" % version + _checksum(body))
        stream.write(body)


def read(path: str | os.PathLike[str], newest: int) -> tuple[int, dict[str, Any], Arrays]:
    """The version, the header and the arrays of a file of version `newest` or older.

    Raises `Malformed` for what the checksum cannot catch.
    """
    version, body = _body(path, newest)
    data = _unzipped(body, path)
    place = data.find(b"\n") + 1
    try:
        header = json.loads(data[:place])
    except (ValueError, RecursionError):
        raise Malformed("its header is not JSON") from None
    require(isinstance(header, dict) and isinstance(header.get("arrays"), list), "it has no index")
    arrays: dict[str, NDArray[Any]] = {}
    for item in header["arrays"]:
        require(isinstance(item, dict), "its index of arrays is malformed")
        name, kind, shape = item.get("name"), item.get("type"), item.get("shape")
        require(isinstance(name, str) and name not in arrays, "an array has no name of its own")
        require(kind in tuple(_TYPES) and is_shape(shape), f"{name!r:.40} has no type or shape")
        count = math.prod(shape)
        require(place + 8 * count <= len(data), f"{name!r:.40} is cut short")
        arrays[name] = np.frombuffer(data, _TYPES[kind], count, place).astype(kind).reshape(shape)
        place += 8 * count
    require(place == len(data), "it has data after its last array")
    return version, header, arrays


def _checked(path: object) -> str:
    name = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(name, str) or "\0" in name:
        raise FileError(f"{path!r:.60} is not a file name. Give a string or a pathlib.Path.")
    return os.path.expanduser(name)


def _checksum(body: bytes) -> bytes:
    return f"sha256 {hashlib.sha256(body).hexdigest()}\n".encode()


def _body(path: str | os.PathLike[str], newest: int) -> tuple[int, bytes]:
    file = Path(_checked(path))
    try:
        if file.exists() and not file.is_file():
            raise FileError(f'"{path}" is not a regular file. Give the file that save wrote.')
        with open(file, "rb") as stream:
            first, checksum = stream.readline(80), stream.readline(80)
            if not first.startswith(SIGNATURE):
                raise FileError(
                    f'"{path}" is not a foldwise policy, or is damaged or truncated. '
                    "Give a file that policy.save or foldwise solve --save wrote."
                )
            version = re.fullmatch(rb"([1-9]\d*)\n", first.removeprefix(SIGNATURE))
            if version and int(version[1]) > newest:
                raise FileError(
                    f'"{path}" has format version {int(version[1])}, which is newer than this '
                    f"foldwise reads ({newest}). Upgrade foldwise."
                )
            limits.check("file_bytes", file.stat().st_size, f'The policy "{path}"')
            body = stream.read()
    except OSError as error:
        raise FileError(
            f'Cannot read "{path}": {error.strerror or error}. Check its name and permissions.'
        ) from error
    if not version or checksum != _checksum(body):
        raise FileError(
            f'"{path}" is truncated or altered: its checksum does not match. '
            "Copy it again, as a binary file, or save the policy afresh."
        )
    return int(version[1]), body


def _unzipped(body: bytes, path: str | os.PathLike[str]) -> bytearray:
    unpacker, data = zlib.decompressobj(_GZIP), bytearray()
    try:
        for start in range(0, len(body), _PIECE):
            rest = body[start : start + _PIECE]
            while piece := unpacker.decompress(rest, _PIECE):
                size = len(data) + len(piece)
                limits.check("file_bytes", size, f'Unzipping the policy "{path}" so far')
                data += piece
                rest = unpacker.unconsumed_tail
    except zlib.error:
        raise Malformed("its content is not gzip data") from None
    require(unpacker.eof and not unpacker.unused_data, "its content is not one whole gzip member")
    return data
