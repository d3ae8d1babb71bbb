"""The zip file of a saved fit: `fit.json`, and a .npy file for each array."""

import io
import json
import math
import os
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy

from varxl._archive import format1
from varxl._archive.format2 import VERSION

LARGEST = 2_000_000_000  # bytes, unpacked
_LARGEST_JSON = 50_000_000
_FORMAT, _INDEX = "varxl fit", "fit.json"
_TYPES = ("<f8", "<i8", "|b1")


class Refusal(ValueError):
    """A file that is whole, and that this release will not open."""


def pack(kind: str, content: Any, arrays: list[Any]) -> bytes:
    """The bytes of the file. `content` refers to the arrays by their positions."""
    text = json.dumps(
        {"format": _FORMAT, "version": VERSION, "kind": kind, "content": content}, allow_nan=False
    )
    _check_size(sum(array.nbytes for array in arrays) + len(text), len(text))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_INDEX), text, zipfile.ZIP_DEFLATED)
        for number, array in enumerate(arrays):
            member = io.BytesIO()
            npy.write_array(
                member,
                array.astype(f"<{array.dtype.kind}8" if array.dtype.kind != "b" else "?"),
                (1, 0),
                allow_pickle=False,
            )
            archive.writestr(
                zipfile.ZipInfo(f"{number}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED, 1
            )
    return file.getvalue()


def unpack(path: str) -> tuple[str, Any, list[Any]]:
    """The kind, the content and the arrays of a file, in the latest format."""
    with open(path, "rb") as file:
        _check_size(os.fstat(file.fileno()).st_size, 0)
        if file.read(4) != b"PK\x03\x04":
            raise Refusal("this is not a fit that varxl saved; make one with fit.save(path)")
        with zipfile.ZipFile(file) as archive:
            if _INDEX not in archive.namelist():
                raise Refusal("this is some other archive, and not a fit that varxl saved")
            _check_size(
                sum(each.file_size for each in archive.infolist()),
                archive.getinfo(_INDEX).file_size,
            )
            index = json.loads(_member(archive, _INDEX))
            if (
                index["format"] != _FORMAT
                or type(index["version"]) is not int
                or index["version"] < 1
            ):
                raise ValueError("its format is unknown")
            if index["version"] > VERSION:
                raise Refusal(
                    f"it was saved by a newer varxl, in format {index['version']}, and this one "
                    f"reads up to format {VERSION}; upgrade varxl"
                )
            if index["version"] == 1:
                index["content"]["value"] = format1.upgraded(index["content"]["value"])
            members = (_member(archive, f"{n}.npy") for n in range(len(archive.infolist()) - 1))
            return index["kind"], index["content"], [_array(member) for member in members]


def checked(array: Any, kinds: str, axes: int = 1) -> Any:
    """An array of one of NumPy's `kinds`. pandas' compiled code crashes on some other things."""
    if not isinstance(array, np.ndarray) or array.dtype.kind not in kinds or array.ndim != axes:
        raise ValueError("an array is missing, or of the wrong kind")
    return array


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    info = archive.getinfo(name)
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is packed in an unknown way")
    with archive.open(info) as member:
        return member.read(info.file_size + 1)  # no more than it declared; and its checksum


def _array(content: bytes) -> Any:
    """The header must agree with the length, before any memory is asked for."""
    file = io.BytesIO(content)
    npy.read_magic(file)
    shape, by_column, dtype = npy.read_array_header_1_0(file)
    if dtype.str not in _TYPES or math.prod(shape) * dtype.itemsize != len(content) - file.tell():
        raise ValueError("an array is not of plain numbers, or not of its stated size")
    return (
        np.frombuffer(content, dtype, offset=file.tell())
        .reshape(shape, order="F" if by_column else "C")
        .copy("K")
    )


def _check_size(total: int, index: int) -> None:
    if total > LARGEST or index > _LARGEST_JSON:
        raise Refusal(
            f"a saved fit may hold {LARGEST / 1e9:g} GB, of which {_LARGEST_JSON / 1e6:g} MB of "
            "names and settings, and this one is larger; fit fewer series or rows"
        )
