"""A deck with the files that it includes, as one text."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from raytrace_vf import limits
from raytrace_vf.errors import InputError
from raytrace_vf.readers.parsing.reading import Reading
from raytrace_vf.readers.parsing.text import Text, line_number, located, read_text

# In a file's text: the span that another file replaces, and that file's name.
Finder = Callable[[bytes], Iterator[tuple[int, int, str]]]


class _Span(NamedTuple):
    offset: int  # in the whole
    file: str  # empty for the deck itself
    line: int


@dataclass(frozen=True)
class JoinedText(Text):
    spans: list[_Span] = field(default_factory=list)

    def place(self, offset: int) -> str:
        span = self.spans[bisect_right(self.spans, offset, key=lambda span: span.offset) - 1]
        line = span.line + line_number(self.data, span.offset, offset) - 1
        return f"line {line} of {span.file}" if span.file else f"line {line}"


def with_includes(
    reading: Reading, find: Finder, prepare: Callable[[bytes], bytes] = bytes
) -> JoinedText:
    pieces: list[bytes] = []
    spans: list[_Span] = []
    files = size = 0

    def add(path: Path, data: bytes, parents: tuple[Path, ...]) -> None:
        nonlocal files, size
        data = prepare(data)
        done, line, label = 0, 1, path.name if parents else ""
        parents = (*parents, path.resolve())
        for start, stop, name in [*find(data), (len(data), len(data), None)]:
            spans.append(_Span(size, label, line))
            pieces.append(data[done:start])
            pieces.extend([b"\n"] * (not pieces[-1].endswith(b"\n")))
            size += start - done + (not data[done:start].endswith(b"\n"))
            limits.require_file_size(size)
            if name is None:
                return
            files += 1
            line += data.count(b"\n", done, start)
            with located(f"line {line} of {label}" if label else f"line {line}"):
                included = _beside(name, reading.path.parent, path.parent)
                _require_limits(included, parents, files)
                with located(included.name):
                    text = read_text(included) if included.stat().st_size else Text(b"")
            reading.notes += text.notes
            add(included, text.data, parents)
            done, line = stop, line + data.count(b"\n", start, stop)

    add(reading.path, reading.text().data, ())
    return JoinedText(b"".join(pieces), spans=spans)


def _beside(name: str, *folders: Path) -> Path:
    """A deck from Windows has backslashes, and need not keep to the name's letter case."""
    for exact in (True, False):
        for folder in folders:
            path = folder / name.replace("\\", "/")
            try:
                if not exact:
                    twins = (
                        x for x in path.parent.iterdir() if x.name.lower() == path.name.lower()
                    )
                    path = next(twins, path)
                if path.is_file():
                    return path
            except (OSError, ValueError):
                continue
    raise InputError(f"the included file '{name[:200]}' is not there. Put it beside the deck.")


def _require_limits(included: Path, parents: tuple[Path, ...], files: int) -> None:
    if included.resolve() in parents:
        raise InputError(f"the includes go round in a circle, through {included.name}. Remove one.")
    if len(parents) > limits.MAX_INCLUDE_DEPTH or files > limits.MAX_INCLUDED_FILES:
        raise InputError(
            f"includes are limited to a depth of {limits.MAX_INCLUDE_DEPTH} and to "
            f"{limits.MAX_INCLUDED_FILES:,} in all. Write a flatter deck."
        )
