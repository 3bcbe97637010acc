"""Abaqus and CalculiX decks: their cards, and the mesh in them.

meshio's reader is not used here: it drops all but the last *NODE card, and can pair element
sets with the wrong elements, without a word.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raytrace_vf.errors import InputError, suggest
from raytrace_vf.readers.assembling.cells import SOLID_FACES, Cells
from raytrace_vf.readers.parsing.text import located, number, read_text, whole_number

_SOLID = re.compile(r"(?:D?C|AC|F|DCC)3D(\d+)\w*")
_SHELL = re.compile(r"(?:D?S|STRI|M3D|R3D|SFM3D|CPS|CPE|D?CAX|DC2D)(\d)\w*")
_LINE_OR_POINT = re.compile(r"(?:T[23]D|B[23]|DC1D|SPRING|DASHPOT|GAP|MASS|DCOUP|CONN|PIPE|D$)\w*")
_SOLID_KINDS = {
    4: "tetra",
    10: "tetra",
    5: "pyramid",
    6: "wedge",
    15: "wedge",
    8: "hexahedron",
    20: "hexahedron",
    27: "hexahedron",
}
_SHELL_KINDS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_MOVES_NODES = {"SYSTEM", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}
_DEEPEST_INCLUDE = 16


@dataclass
class Card:
    place: str
    keyword: str
    options: dict[str, str]
    rows: list[tuple[str, list[str]]] = field(default_factory=list)


class Element(NamedTuple):
    kind: str  # a key of cells.CORNERS, or "" for lines and points
    type_name: str
    nodes: list[int]


def _lines(path: Path, folder: Path, notes: list[str], depth: int = 0) -> Iterator[tuple[str, str]]:
    text = read_text(path)
    notes += text.notes
    for line_number, raw in text.lines():
        line, place = raw.strip(), f"line {line_number}" + f" of {path.name}" * (depth > 0)
        if line.upper().replace(" ", "").startswith("*INCLUDE"):
            name = line.partition("=")[2].strip(' \t",').replace("\\", "/")
            if depth == _DEEPEST_INCLUDE:
                raise InputError(f"{place}: the includes go round in a circle. Remove one.")
            included = folder / name if (folder / name).exists() else path.parent / name
            if not included.is_file():
                raise InputError(
                    f"{place}: the included file '{name}' is not there. Put it beside the deck."
                )
            yield from _lines(included, folder, notes, depth + 1)
        elif line and not line.startswith("**"):
            yield place, line


class Deck:
    """Names of sets are kept in upper case, as the solvers ignore case."""

    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        self.cards: list[Card] = []
        self.nodes: dict[int, list[float]] = {}
        self.elements: dict[int, Element] = {}
        self.sets: dict[str, list[int]] = defaultdict(list)
        self.surfaces: dict[str, list[tuple[int, int]]] = defaultdict(list)  # element, face from 1
        self.spellings: dict[str, str] = {}
        for place, line in _lines(path, path.parent, self.notes):
            fields = [word.strip() for word in line.rstrip(", \t").split(",")]
            if line.startswith("*"):
                pairs = (word.partition("=") for word in fields[1:])
                options = {key.strip().upper(): value.strip(' \t"') for key, _, value in pairs}
                self.cards.append(Card(place, "".join(fields[0][1:].split()).upper(), options))
            elif self.cards:
                self.cards[-1].rows.append((place, fields))
            else:
                raise InputError(
                    f"{place}: a deck starts with a *KEYWORD. Check the file's extension."
                )
        self._refuse_unsupported()
        readers = {
            "NODE": self._read_nodes,
            "ELEMENT": self._read_elements,
            "ELSET": self._read_set,
            "SURFACE": self._read_surface,
        }
        for card in self.cards:
            if card.keyword in readers:
                readers[card.keyword](card)

    def _refuse_unsupported(self) -> None:
        seen: set[str] = set()
        for card in self.cards:
            assembled = card.keyword in ("PART", "INSTANCE") and (card.keyword in seen or card.rows)
            local = card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R"
            if (
                assembled
                or local
                or card.keyword in _MOVES_NODES
                or ("INPUT" in card.options and card.keyword in ("NODE", "ELEMENT"))
            ):
                raise InputError(
                    f"{card.place}: this use of *{card.keyword} is not supported. Write a flat "
                    "deck, without parts and assemblies, that lists every node in Cartesian "
                    "coordinates."
                )
            seen.add(card.keyword)

    def _named(self, card: Card, option: str) -> str:
        name = card.options.get(option, "")
        self.spellings.setdefault(name.upper(), name)
        return name.upper()

    def _read_nodes(self, card: Card) -> None:
        for place, fields in card.rows:
            with located(place):
                self.nodes[whole_number(fields[0])] = [
                    number(word or "0") for word in [*fields[1:], "", "", ""][:3]
                ]

    def _read_elements(self, card: Card) -> None:
        type_name = card.options.get("TYPE", "").upper()
        solid, shell = _SOLID.fullmatch(type_name), _SHELL.fullmatch(type_name)
        size = int(match[1]) if (match := solid or shell) else 0
        kind = (_SOLID_KINDS if solid else _SHELL_KINDS).get(size, "")
        if not kind and not _LINE_OR_POINT.fullmatch(type_name):
            raise InputError(
                f"{card.place}: elements of type '{type_name}' are not supported. Use solid or "
                "shell elements."
            )
        members = self.sets[self._named(card, "ELSET")]
        values: list[int] = []
        for place, fields in card.rows:
            with located(place):
                values += map(whole_number, fields)
                if kind and len(values) > size + 1:
                    raise InputError(f"a {type_name} element has {size} nodes. Correct this one.")
            if len(values) > size:
                self.elements[values[0]] = Element(kind, type_name, values[1:])
                members.append(values[0])
                values = []
        if values:
            raise InputError(
                f"{card.place}: the last element lacks nodes. The deck is truncated; write it "
                "again."
            )

    def _read_set(self, card: Card) -> None:
        members = self.sets[self._named(card, "ELSET")]
        for place, fields in card.rows:
            with located(place):
                if "GENERATE" in card.options:
                    first, last, step = map(whole_number, [*fields, "1", "1"][:3])
                    span = range(first, last + 1, max(step, 1))
                    members += (
                        span
                        if len(span) < len(self.elements)
                        else [x for x in self.elements if x in span]
                    )
                else:
                    members += [
                        element for word in fields if word for element in self.members(word)
                    ]
        members[:] = dict.fromkeys(members)

    def _read_surface(self, card: Card) -> None:
        if card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            faces = self.surfaces[self._named(card, "NAME")]
            for place, fields in card.rows:
                if side := re.fullmatch(r"S(\d)", fields[-1].upper()):
                    with located(place):
                        faces += [(element, int(side[1])) for element in self.members(fields[0])]

    def members(self, word: str) -> list[int]:
        """The elements that a number or a set's name stands for."""
        if word.isdecimal():
            return [whole_number(word)]
        name = word.strip('"').upper()
        name = name if name in self.sets else name.rpartition(".")[2]
        if name not in self.sets:
            raise InputError(
                f"there is no element set '{word}'. "
                f"{suggest(word, map(str.lower, filter(None, self.sets)))}"
            )
        return self.sets[name]

    def face_nodes(self, number: int, face: int) -> list[int]:
        """The corners of a solid element's face, facing outward."""
        element = self.elements.get(number)
        if element is None:
            raise InputError(f"there is no element {number}. Correct the number or the set.")
        if element.kind not in SOLID_FACES:
            raise InputError(
                f"element {number} is a {element.type_name}, and only solid elements are "
                "supported here. Mesh it with C3D elements."
            )
        if not 0 < face <= len(SOLID_FACES[element.kind]):
            raise InputError(
                f"a {element.type_name} element has no face {face}. Correct the label."
            )
        return [element.nodes[corner] for corner in SOLID_FACES[element.kind][face - 1]]

    def part_names(self, default: str) -> dict[int, str]:
        """For each element, the smallest set that holds it; of equals, the last."""
        names = dict.fromkeys(self.elements, default)
        for name in sorted(filter(None, self.sets), key=lambda name: -len(set(self.sets[name]))):
            names |= dict.fromkeys(self.sets[name], self.spellings[name])
        return names

    def cells(self, entries: list[tuple[str, list[int], int]]) -> tuple[np.ndarray, list[Cells]]:
        """The points, and blocks of cells from entries of (kind, node numbers, part)."""
        places = {node: place for place, node in enumerate(self.nodes)}
        blocks = []
        for (kind, _), group in groupby(entries, lambda entry: (entry[0], len(entry[1]))):
            _, loops, parts = zip(*group, strict=True)
            try:
                blocks.append(
                    Cells(
                        kind,
                        np.array([[places[n] for n in loop] for loop in loops]),
                        np.array(parts),
                    )
                )
            except KeyError as error:
                raise InputError(
                    f"an element uses node {error}, which is not defined. Add it, or correct the "
                    "element."
                ) from None
        return np.reshape(list(self.nodes.values()), (-1, 3)), blocks
