"""Writing files so that a failure never costs the user an earlier one."""

import csv
import itertools
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from raytrace_vf.errors import InputError

PathLike = str | os.PathLike[str]
SAVED_ELSEWHERE = "The result was saved instead as"
_RETRY_SECONDS = (0.05, 0.2, 0.5, 1.0)


class FileInUseError(InputError):
    """Windows does not replace a file that another program has open."""


def cache_folder() -> Path:
    """The user's, for what is slow to work out and safe to lose."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(home or os.path.expanduser("~/.cache"), "raytrace-vf")


def unused_path(path: Path) -> Path:
    """The path itself, or the first free one with a number."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
    return next(each for each in itertools.chain([path], numbered) if not each.exists())


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".raytrace-vf-{os.urandom(4).hex()}{path.suffix}")


def _refusal(path: PathLike, reason: str | None) -> InputError:
    return InputError(
        f"{path}: cannot write there ({reason}). Name a file in a folder that you can write to."
    )


def require_writable(path: PathLike) -> None:
    """Refuse a path now, rather than after the work that would fill it."""
    try:
        target = Path(path).resolve()
        if target.exists() and not target.is_file():
            raise _refusal(path, "it is a folder or a device")
        if target.exists() and not os.access(target, os.W_OK):
            raise _refusal(path, "it is read-only")
        scratch = _scratch_beside(target)
        scratch.touch()
        scratch.unlink()
    except OSError as error:
        raise _refusal(path, error.strerror) from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch path to write to, which takes the place of ``path`` only once it is whole."""
    require_writable(path)
    target = Path(path).resolve()
    scratch = _scratch_beside(target)
    try:
        yield scratch
        if target.exists():  # a power cut must not take the earlier file and the new one too
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
        _replace(scratch, target, path)
    except OSError as error:
        raise _refusal(path, error.strerror) from None
    finally:
        scratch.unlink(missing_ok=True)


def _replace(scratch: Path, target: Path, name: PathLike) -> None:
    """A virus scanner or an indexer soon lets go of a file."""
    for pause in (0, *_RETRY_SECONDS):
        time.sleep(pause)
        with suppress(PermissionError):
            os.replace(scratch, target)
            return
    raise FileInUseError(f"{name}: cannot replace it. Close any other program that has it open.")


def write_csv(path: PathLike, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def cell(value: object) -> object:
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else value

    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        # Quoted, a name stays one cell also where the spreadsheet splits at semicolons.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(map(cell, row) for row in itertools.chain([headings], rows))


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, "utf-8", newline="")
