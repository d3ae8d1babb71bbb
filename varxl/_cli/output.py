"""What the command line writes: notes, tables and files."""

import io
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from varxl._common import import_extra

STANDARD_OUTPUT = Path("-")
_PICTURES = (".png", ".pdf", ".svg")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def say(message: str) -> None:
    """Write one line to standard error."""
    click.echo(_printable(" ".join(message.split())), err=True)


def check_targets(source: Path | None, table: Path | None, picture: Path | None = None) -> None:
    """Refuse, before the work and not after it, files that cannot or must not be written."""
    if picture is not None:
        if picture.suffix.lower() not in _PICTURES:
            raise ValueError(f"{picture}: a plot's name must end in one of {', '.join(_PICTURES)}")
        import_extra("matplotlib", "plot").use("agg")
    if table is not None and table.suffix.lower() in (".xlsx", ".xls", *_PICTURES):
        raise ValueError(f"{table}: the output is CSV, so give it a name that ends in .csv")
    for path in (table, picture):
        if path is None or path == STANDARD_OUTPUT:
            continue
        if not path.resolve().parent.is_dir():
            raise ValueError(f"{path}: there is no folder {path.parent}")
        if source is not None and path.exists() and path.samefile(source):
            raise ValueError(f"{path} is the input file; write to another")


def deliver(
    table: pd.DataFrame, path: Path | None, picture: Path | None = None, axes: Any = None
) -> None:
    """Print the table or write it as CSV, and save the plot. Files are replaced only at the end."""
    files = {}
    if picture is not None:
        buffer = io.BytesIO()
        np.ravel(axes)[0].figure.savefig(buffer, format=picture.suffix[1:].lower(), dpi=130)
        files[picture] = buffer.getvalue()
    if path is None:
        click.echo(_printable(table.to_string(float_format="{:.6g}".format)))
    elif path == STANDARD_OUTPUT:
        click.echo(_as_csv(table), nl=False)
    else:
        text = _as_csv(table)
        # Without the mark, Excel takes UTF-8 for its local code page.
        files[path] = text.encode("ascii" if text.isascii() else "utf-8-sig")
    _write(files)


def _as_csv(table: pd.DataFrame) -> str:
    def as_text(label: Any) -> Any:
        is_formula = isinstance(label, str) and label.startswith(_FORMULA_STARTS)
        return f"'{label}" if is_formula else label

    safe = table.rename(index=as_text, columns=as_text)
    safe.index.names = [as_text(name) for name in safe.index.names]
    return safe.to_csv(lineterminator="\n", index=any(safe.index.names))


def _write(files: dict[Path, bytes]) -> None:
    staged = {}
    try:
        for path, content in files.items():
            if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
                path.write_bytes(content)
                continue
            target = path.resolve()
            staged[target] = draft = target.with_name(f".varxl-{uuid.uuid4().hex}")
            draft.write_bytes(content)
            if target.exists():
                shutil.copymode(target, draft)
        for path, draft in staged.items():
            os.replace(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        for draft in staged.values():
            draft.unlink(missing_ok=True)


def _printable(text: str) -> str:
    """Control characters in a file's names must not reach the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
