"""An ``.inp`` deck: its cavity radiation faces in CalculiX's order, or else its whole mesh."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.scene import Scene, Surface, distinctly_named
from raytrace_vf.readers.assembling.cells import SOLID_FACES, scene_from_cells
from raytrace_vf.readers.parsing.text import located, number
from raytrace_vf.readers.solvers.abaqus import Card, Deck

_CAVITY_LABEL = re.compile(r"R(.)CR\w*")
_REST = Surface("rest of the mesh", shadow_only=True)


class _Load(NamedTuple):
    element: int
    face: int
    cavity: str


def read_calculix(path: Path) -> Scene:
    deck = Deck(path)
    part_names = deck.part_names(path.stem)
    loads = _cavity_loads(deck, part_names)
    solids = [(number, each) for number, each in deck.elements.items() if each.kind]
    if loads:
        # Within an element, CalculiX puts the face that was defined last first.
        order = sorted(loads, key=lambda load: -load.element)[::-1]
        faces = [(load.element, load.face, loads[load]) for load in order]
        volumes = [(each, _REST) for _, each in solids]
    else:
        faces = [
            (element, face, Surface(deck.spellings[name] or path.stem))
            for (element, face), name in {
                x: name for name, members in deck.surfaces.items() for x in members
            }.items()
            if element in deck.elements and deck.elements[element].kind in SOLID_FACES
        ]
        volumes = [(each, Surface(part_names[number])) for number, each in solids]

    parts: dict[Surface, int] = {}
    entries = [
        ("polygon", deck.face_nodes(*face), parts.setdefault(part, len(parts)))
        for *face, part in faces
    ]
    entries += [
        (each.kind, each.nodes, parts.setdefault(part, len(parts))) for each, part in volumes
    ]
    # One set with two emissivities is two surfaces. Their names are ours, and no fault to warn of.
    surfaces = distinctly_named(list(parts))[0] if loads else list(parts)
    scene = scene_from_cells(*deck.cells(entries), surfaces, deck.notes)
    if not loads:
        return scene
    model = {
        "solver": "calculix",
        "cavities": [load.cavity for load in order],
        "steps_without_read": _steps_without_read(deck),
    }
    return replace(scene, model=model)


def _cavity_loads(deck: Deck, part_names: dict[int, str]) -> dict[_Load, Surface]:
    """The cavity faces in the order of their first definition, and the surface that each is in."""
    loads: dict[_Load, Surface] = {}
    earlier: set[_Load] = set()
    for card in deck.cards:
        with located(card.place):
            if card.keyword == "ENDSTEP":
                if earlier and set(loads) != earlier:
                    raise InputError(
                        "the cavity faces change between steps, and each set needs its own "
                        "factors. Split the deck."
                    )
                earlier = set(loads)
            elif (
                card.keyword == "RADIATE"
                and card.options.get("OP", "").upper() == "NEW"
                and earlier
            ):
                raise InputError(
                    "*RADIATE, OP=NEW after cavity faces is not supported. Split the deck at "
                    "this step."
                )
        if card.keyword == "RADIATE":
            for place, fields in card.rows:
                with located(place):
                    loads |= _loads_of(deck, card, fields, part_names)
    if loads:
        for card in deck.cards:
            if card.keyword == "CYCLICSYMMETRYMODEL":
                raise InputError(
                    f"{card.place}: cyclic symmetry is not supported. Model the whole cavity."
                )
        if len({load[:2] for load in loads}) < len(loads):
            raise InputError("a face is in two cavities. Keep it in one.")
    return loads


def _loads_of(
    deck: Deck, card: Card, fields: list[str], part_names: dict[int, str]
) -> dict[_Load, Surface]:
    label = _CAVITY_LABEL.fullmatch(fields[1].upper()) if len(fields) > 1 else None
    if label is None:
        return {}
    emissivity = number(fields[3]) if len(fields) > 3 and fields[3] else None
    if emissivity is not None and not 0 <= emissivity <= 1:
        raise InputError(f"the emissivity is {emissivity:g}. Use a value from 0 to 1.")
    name = fields[0]
    if name.upper() in deck.surfaces and name.upper() not in deck.sets:
        faces = deck.surfaces[name.upper()]
    else:
        faces = [
            (element, int(label[1]) if label[1].isdecimal() else 0)
            for element in deck.members(name)
        ]
    cavity = card.options.get("CAVITY", "").upper()[:3]
    loads = {}
    for element, face in faces:
        deck.face_nodes(element, face)
        owner = part_names[element] if name.isdecimal() else name
        loads[_Load(element, face, cavity)] = Surface(f"{owner}.R{face}", emissivity)
    return loads


def _steps_without_read(deck: Deck) -> list[int]:
    """The steps in which CalculiX would compute factors of its own."""
    reads: list[bool] = []
    for card in deck.cards:
        if card.keyword == "STEP":
            reads.append(False)
        elif card.keyword == "VIEWFACTOR" and reads:
            reads[-1] |= bool({"READ", "NO CHANGE", "NOCHANGE"} & set(card.options))
    return [step for step, read in enumerate(reads, 1) if not read]
