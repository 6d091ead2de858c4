"""A folder of Parquet files that together make one table."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from exactsubset.tables.formats.source import PARQUET, Source

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def parts_in(folder: Path) -> list[tuple[Source, dict[str, str]]]:
    """Each file, with the values that folders such as year=2024 give to all its rows."""
    if (folder / "_delta_log").exists():
        raise ValueError(
            f"{folder} is a Delta table, whose files may hold deleted rows; export it first."
        )
    parts = []
    for path in sorted(_visible_files(folder), key=_in_natural_order):
        part = Source(path)
        if part.head(4) == PARQUET:
            pairs = (name.partition("=") for name in path.relative_to(folder).parts[:-1])
            values = {unquote(key): unquote(value) for key, sign, value in pairs if sign}
            parts.append((part, {k: "" if v == _NULL_PARTITION else v for k, v in values.items()}))
        elif parts or path.suffix == ".parquet":
            raise ValueError(f"{path} is not Parquet, so {folder} cannot be read as one table.")
        else:
            raise ValueError(
                f"{folder} is a folder, and {path.name} is not Parquet; name a file in it."
            )
    if not parts:
        raise ValueError(f"{folder} is a folder with no Parquet files in it.")
    return parts


def _visible_files(folder: Path) -> Iterator[Path]:
    """Writers mark their own files, such as _SUCCESS, by the first character."""
    for path in folder.iterdir():
        if path.name.startswith((".", "_")) and "=" not in path.name:
            continue
        if path.is_dir() and not path.is_symlink():
            yield from _visible_files(path)
        else:
            yield path


def _in_natural_order(path: Path) -> list[tuple[str, int]]:
    """A key by which part.10 follows part.9."""
    return [(text, int(digits or 0)) for text, digits in re.findall(r"(\D*)(\d*)", path.as_posix())]
