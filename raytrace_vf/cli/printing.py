"""Tables to standard output, notes to standard error. Users' names stay plain text."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

CHECK_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_UNLIMITED_WIDTH = 10_000


def _printable(text: str) -> str:
    """Without control characters, or letters that the output's encoding lacks."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return shown.encode(encoding, "replace").decode(encoding)


def say(text: str = "") -> None:
    click.echo(_printable(text))


def note(text: str) -> None:
    click.echo(_printable(text), err=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        note(f"Warning: {message}")


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)
) -> None:
    """Never shortened to fit the terminal: a cut number is a wrong number."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for place, heading in enumerate(headings):
        table.add_column(
            Text(_printable(heading)), justify="left" if place in text_columns else "right"
        )
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    Console(width=_UNLIMITED_WIDTH).print(table)


def print_json(content: dict[str, Any]) -> None:
    click.echo(json.dumps(_without_nan(content), allow_nan=False))


def _without_nan(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
