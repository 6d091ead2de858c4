"""Checking, before any long work, that each output can be written and will destroy nothing."""

import os
import stat
import tempfile
from collections.abc import Callable, Hashable, Iterable, Mapping
from pathlib import Path

EXPORTED = {".sql": "the query", ".csv": "the coefficients", ".xlsx": "the workbook"}
_STANDARD_INPUT, _STANDARD_OUTPUT = 0, 1


def check_outputs(outputs: Mapping[str, str | None], inputs: Iterable[str]) -> None:
    """`outputs` maps each flag to its path, or to None where it was not given."""
    taken = {_identity(_STANDARD_OUTPUT): "standard output goes there too"}
    for source in inputs:
        taken[_identity(_STANDARD_INPUT if source == "-" else source)] = "it is the input"
    for flag, path in outputs.items():
        if path is None:
            continue
        if path in ("", "-"):
            raise ValueError(f"{flag} needs the name of a file")
        identity = _identity(path)
        if identity is not None and identity in taken:
            raise ValueError(f"{flag} will not overwrite {path}: {taken[identity]}")
        taken[identity] = f"{flag} names the same file"
        if fault := _why_unwritable(path):
            raise ValueError(f"{flag} cannot write {path}: {fault}")


def check_model_name(flag: str, path: str | None, notice: Callable[[str], None]) -> None:
    """Point to `export` where a name promises a format which a model file is not.

    JSON is text, and opens under the name of other text. No program opens it as a workbook.
    """
    if path is None or (ending := Path(path).suffix.lower()) not in EXPORTED:
        return
    if ending == ".xlsx":
        raise ValueError(
            f"{flag} writes JSON, which {path} would not be. Save to model.json, and then run "
            f"'exactsubset export model.json model{ending}'"
        )
    notice(
        f"{flag} writes JSON to {path}, whatever its ending. For {EXPORTED[ending]}, run "
        f"'exactsubset export' on the saved model."
    )


def _identity(file: str | int) -> Hashable:
    """A key that all the names of one file share, links included; None for a device or a pipe."""
    try:
        facts = os.stat(file)
    except OSError:
        return os.path.normcase(os.path.realpath(file)) if isinstance(file, str) else None
    return (facts.st_dev, facts.st_ino) if stat.S_ISREG(facts.st_mode) else None


def _why_unwritable(path: str) -> str | None:
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        mode = None
    except OSError as error:
        return error.strerror
    if path.endswith(("/", os.sep)) or (mode is not None and stat.S_ISDIR(mode)):
        return "that names a folder, not a file"
    if mode is not None and not os.access(path, os.W_OK):
        return "the file is read-only"
    if mode is not None and not stat.S_ISREG(mode):
        return None
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        return f"there is no folder {folder}"
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return f"no file can be made in {folder} ({error.strerror})"
    return None
