"""Parquet and Stata files as rows of text, so that they are sorted into shapes like any other."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from varxl._common import import_extra
from varxl._files.cells import OverLimit, Row, check_cells, check_size, not_read, number_text, tidy

_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a locked workbook",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "packed with gzip (unpack it first)",
    b"BZh91AY": "packed with bzip2 (unpack it first)",
    b"\xfd7zXZ": "packed with xz (unpack it first)",
    b"7z\xbc\xaf": "packed with 7-Zip (unpack it first)",
    b"ARROW1": "a Feather or Arrow file",
    b"\x89HDF": "an HDF5 file",
    b"CDF\x01": "a NetCDF file",
    b"SQLite format": "an SQLite database",
    b"$FL2": "an SPSS file",
    b"MATLAB 5": "a MATLAB file",
    b"RDX3\n": "an R data file",
    b"New MicroTSP": "an EViews workfile",
    b"HEADER RECORD*": "a SAS transport file",
    bytes(12) + b"\xc2\xea": "a SAS file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"\x93NUMPY": "a NumPy array",
}
_CHUNK = 100_000


def binary_rows(content: bytes) -> list[Row] | None:
    """The rows of a Parquet or Stata file; None if the content may be text."""
    for mark, kind in _NOT_READ.items():
        if content.startswith(mark):
            raise not_read(kind)
    is_old_stata = (
        len(content) > 4 and 102 <= content[0] <= 115 and content[1] in (1, 2) and content[2] == 1
    )
    if content.startswith(b"PAR1") and b"\0" in content[-8:] + content[:2000]:
        kind, frames = "Parquet", _parquet(content)
    elif content.startswith(b"<stata_dta>") or is_old_stata:
        kind, frames = "Stata", _stata(content)
    else:
        return None
    rows: list[Row] = []
    try:
        for frame in frames:
            check_cells((len(rows) + len(frame)) * frame.shape[1])
            if not rows:
                rows.append(
                    Row(
                        1,
                        [
                            " ".join(map(str, name)).strip()
                            if isinstance(name, tuple)
                            else str(name)
                            for name in frame
                        ],
                    )
                )
            columns = [_texts(frame.iloc[:, i]) for i in range(frame.shape[1])]
            lines = enumerate(zip(*columns, strict=True), len(rows) + 1)
            rows += filter(None, (tidy(line, list(cells)) for line, cells in lines))
    except (ImportError, OverLimit):
        raise
    except Exception as error:  # the readers pass on whatever their parsers raise
        raise ValueError(f"this {kind} file cannot be read ({error!r}); save it again") from None
    return rows


def _parquet(content: bytes) -> Iterator[pd.DataFrame]:
    about = import_extra("pyarrow.parquet", "parquet").read_metadata(io.BytesIO(content))
    columns = [about.schema.column(i) for i in range(about.num_columns)]
    if any(column.max_repetition_level for column in columns):
        raise OverLimit("this Parquet file has lists in its cells; give each value a row")
    check_cells(about.num_rows * len(columns))
    groups = map(about.row_group, range(about.num_row_groups))
    check_size(sum(group.total_byte_size for group in groups), ", once unpacked,")
    # A text that is stored once for many rows stays one text.
    texts = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
    frame = pd.read_parquet(io.BytesIO(content), read_dictionary=texts)
    is_counter = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    yield (
        frame
        if is_counter
        else frame.reset_index(names=[name or "date" for name in frame.index.names])
    )


def _stata(content: bytes) -> Iterator[pd.DataFrame]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about encodings and labels, which pandas copes with
        with pd.read_stata(io.BytesIO(content), chunksize=_CHUNK) as chunks:
            yield from chunks


def _texts(column: "pd.Series[Any]") -> list[str]:
    if column.dtype.kind == "f":
        values = column.to_numpy(na_value=float("nan"))
        # A single's shortest digits are the number that was typed.
        texts = list(map(number_text, values if values.itemsize < 8 else values.tolist()))
    else:
        codes, distinct = pd.factorize(column)
        own = [*map(str, distinct), ""]
        texts = [own[code] for code in codes]
    return texts
