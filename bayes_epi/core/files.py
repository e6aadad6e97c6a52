"""Write files so that a crash leaves the old one or the new one, never part of either."""

import os
import re
import secrets
import unicodedata
from pathlib import Path

import pandas as pd

_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]")


def beside(path: Path, kind: str) -> Path:
    """A hidden, unused name in the same folder, so that renaming to `path` is atomic."""
    return path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.{kind}")


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    partial = beside(path, "partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(f"Could not write {path}: {error.strerror or error}.") from error
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _inert_cells(column: pd.Series) -> pd.Series:
    cells = column.unique() if isinstance(column.dtype, pd.StringDtype) else column
    if not any(isinstance(x, str) and inert(x) != x for x in cells):
        return column
    return column.map(lambda x: inert(x) if isinstance(x, str) else x)


def csv_bytes(table: pd.DataFrame) -> bytes:
    words = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: _inert_cells(table[name]) for name in words})
    return safe.rename(columns=inert).to_csv(index=False, lineterminator="\n").encode()


def slug(text: str) -> str:
    """A folder name that every system allows, with the letters, vowel signs and digits of any script."""
    letters = [x for x in unicodedata.normalize("NFC", text.lower()) if unicodedata.category(x) != "Cf"]
    words = "".join(x if unicodedata.category(x)[0] in "LMN" else " " for x in letters).split()
    name = "-".join(words)[:60].encode()[:180].decode(errors="ignore") or "run"
    return f"{name}-run" if _WINDOWS_DEVICE.fullmatch(name) else name
