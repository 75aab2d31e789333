"""Abaqus input files. Element sets are regions; surfaces and node sets are boundaries.

They are read here, because meshio knows few element types, and no parts or surfaces.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dhfem.decoding import decoded
from dhfem.errors import InputError
from dhfem.mesh.formats.isolation import allow_for
from dhfem.mesh.formats.source import Array, Block, Label, Source, side_block

# Each pattern captures the number of nodes.
_SOLID = re.compile(r"(?:D|A|Q|EM|DC)?C3D(\d+)")
_PLANE = re.compile(r"(?:CPEG?|CPS|CG?AX|[DA]C(?:2D|AX)|S?F?M3D|R3D|D?S)(\d)")
_LINE = re.compile(r"(?:T[23]D|R2D)(\d)")
_OTHERS = {"STRI3": ("triangle", 3), "STRI65": ("triangle", 6)} | {
    f"B{axes}{order}": ("line", nodes) for axes in "23" for order, nodes in enumerate((2, 3, 2), 1)
}
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
_SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
_INCLUDE = re.compile(r"(?im)^\*((?:include|node|element)\b.*?),\s*input\s*=([^,\n]*)(.*)")
_MAX_INCLUDE_DEPTH = 10
#: Each instance numbers its nodes and elements afresh, so each gets this much room.
_STRIDE = 2**32


@dataclass(frozen=True)
class _Card:
    keyword: str
    options: dict[str, str]
    data: str

    @property
    def lines(self) -> list[list[str]]:
        split = ([word.strip(' \t"') for word in line.split(",")] for line in self.data.split("\n"))
        return [words for line in split if (words := [word for word in line if word])]

    def numbers(self, dtype: type) -> Array:
        text = self.data.replace(",", " ").upper().replace("D", "E").strip()
        return np.fromstring(text, dtype, sep=" ")


def read(path: Path) -> Source:
    model, parts = _Model(), {}
    cards = _cards(_text(path, 0))
    for card in cards:
        if card.keyword == "PART":
            parts[card.options["NAME"].upper()] = list(_until_end(cards, card))
        elif card.keyword == "INSTANCE":
            model.add_instance(
                card, [*parts[card.options["PART"].upper()], *_until_end(cards, card)]
            )
        else:
            model.add(card)
    if not model.instances:
        for name, part in parts.items():
            model.add_instance(_Card("INSTANCE", {"NAME": name}, ""), part)
    return model.source()


def included_files(path: Path) -> list[Path]:
    """Return the files that this one includes, at any depth. Missing ones are left to `read`."""
    found = [path]
    for file in found:  # which grows on the way
        for match in _INCLUDE.finditer(decoded(file.read_bytes())):
            other = _target(file, match)
            if other.is_file() and not any(map(other.samefile, found)):
                found.append(other)
    return found[1:]


def _target(path: Path, include: re.Match[str]) -> Path:
    return path.parent / include[2].strip(' \t"')


def _text(path: Path, depth: int) -> str:
    """Return a file without comments, and with the files that it includes."""
    if not path.is_file():
        raise InputError(f"it includes {path}, which does not exist.")
    if depth > _MAX_INCLUDE_DEPTH:
        raise InputError(f"{path} includes itself, or lies more than {depth - 1} includes deep.")
    allow_for(path)

    def included(match: re.Match[str]) -> str:
        head = "" if match[1].strip().upper() == "INCLUDE" else f"*{match[1]}{match[3]}\n"
        return head + _text(_target(path, match), depth + 1)

    return _INCLUDE.sub(included, re.sub(r"(?m)^\*\*.*", "", decoded(path.read_bytes())))


def _cards(text: str) -> Iterator[_Card]:
    for card in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, _, data = card.partition("\n")
        while head.rstrip().endswith(",") and "=" in data[: data.find("\n")]:
            more, _, data = data.partition("\n")
            head += more
        keyword, *pairs = (word.partition("=") for word in head.split(","))
        options = {name.strip().upper(): value.strip(' \t"') for name, _, value in pairs}
        yield _Card("".join(keyword[0].upper().split()), options, data)


def _until_end(cards: Iterator[_Card], opening: _Card) -> Iterator[_Card]:
    for card in cards:
        if card.keyword == f"END{opening.keyword}":
            return
        yield card
    raise InputError(f"it is cut short: *{opening.keyword} has no *END {opening.keyword}.")


def _element_type(name: str) -> tuple[str, int]:
    """Return the shape and the number of nodes."""
    for prefix, known in _OTHERS.items():
        if name.startswith(prefix):
            return known
    if (match := _SOLID.match(name)) and int(match[1]) in (*_SOLIDS, 8, 20):
        return _SOLIDS.get(int(match[1]), "hexahedron"), int(match[1])
    if match := _PLANE.match(name):
        return "triangle" if match[1] in "36" else "quad", int(match[1])
    if match := _LINE.match(name):
        return "line", int(match[1])
    raise InputError(f"it holds elements of the unsupported type '{name}'.")


#: The pieces that one name stands for, by the offset of the instance that defines them, or by 0.
type _Scoped[T] = dict[int, list[T]]


def _scoped_by_name[K, T]() -> dict[K, _Scoped[T]]:
    return defaultdict(lambda: defaultdict(list))


@dataclass
class _Model:
    """Nodes, elements and sets under their numbers in the file, offset by instance."""

    instances: dict[str, int] = field(default_factory=dict)
    #: How each instance was spelt, by its offset.
    instance_names: dict[int, str] = field(default_factory=dict)
    nodes: list[tuple[Array, Array]] = field(default_factory=list)
    elements: list[tuple[str, Array]] = field(default_factory=list)
    #: The members of each ("NSET" or "ELSET", name in capitals).
    sets: dict[tuple[str, str], _Scoped[Array]] = field(default_factory=_scoped_by_name)
    #: How each set that is not internal was spelt.
    shown: dict[tuple[str, str], str] = field(default_factory=dict)
    #: The side and the elements of each part of a surface.
    surfaces: dict[str, _Scoped[tuple[int, Array]]] = field(default_factory=_scoped_by_name)

    def add_instance(self, instance: _Card, cards: list[_Card]) -> None:
        name, offset = instance.options["NAME"], (len(self.instances) + 1) * _STRIDE
        self.instances[name.upper()], self.instance_names[offset] = offset, name
        first = len(self.nodes)
        for card in cards:
            self.add(card, offset)
        for _, points in self.nodes[first:]:
            points[:] = _placed(points, instance.lines)

    def add(self, card: _Card, scope: int = 0) -> None:
        offset = self.instances.get(card.options.get("INSTANCE", "").upper(), scope)
        if card.keyword == "NODE" and card.data.strip():
            first_line = card.data.strip().partition("\n")[0]
            table = card.numbers(float).reshape(-1, len(first_line.replace(",", " ").split()))
            points = np.pad(table[:, 1:4], ((0, 0), (0, max(0, 4 - table.shape[1]))))
            self.nodes.append((table[:, 0].astype(np.int64) + offset, points))
            self._extend("NSET", card, scope, self.nodes[-1][0])
        elif card.keyword == "ELEMENT":
            shape, width = _element_type(card.options["TYPE"].upper())
            self.elements.append((shape, card.numbers(np.int64).reshape(-1, width + 1) + offset))
            self._extend("ELSET", card, scope, self.elements[-1][1][:, 0])
        elif card.keyword in ("NSET", "ELSET"):
            for line in card.lines:
                if "GENERATE" in card.options:
                    start, stop, *step = map(int, line)
                    members = np.arange(start, stop + 1, *step) + offset
                else:
                    members = self._members(card.keyword, line, offset)
                self._extend(card.keyword, card, scope, members)
        elif card.keyword == "SURFACE" and card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            for name, *side in card.lines:
                if side and (match := re.fullmatch(r"[SE](\d)", side[0].upper())):
                    members = self._members("ELSET", [name], offset)
                    self.surfaces[card.options["NAME"]][scope].append((int(match[1]), members))

    def _extend(self, kind: str, card: _Card, scope: int, members: Array) -> None:
        if name := card.options.get(kind):
            self.sets[kind, name.upper()][scope].append(members)
            if "INTERNAL" not in card.options:
                self.shown.setdefault((kind, name.upper()), name)

    def _members(self, kind: str, words: list[str], offset: int) -> Array:
        """Resolve numbers and names of sets, each perhaps with an instance's name before it."""
        parts = [np.array([int(word) + offset for word in words if word.isdecimal()], np.int64)]
        for word in (word.upper() for word in words if not word.isdecimal()):
            instance, _, name = word.rpartition(".")
            scope = self.instances.get(instance, offset)
            name = name if instance in self.instances else word
            if name.isdecimal():
                parts.append(np.array([int(name) + scope]))
            elif (kind, name) in self.sets:
                members = np.unique(np.concatenate(_seen_from(scope, self.sets[kind, name])))
                parts.append(members[members // _STRIDE == scope // _STRIDE] if scope else members)
            else:
                raise InputError(f"it refers to the set '{word}', which it does not define.")
        return np.concatenate(parts)

    def _labelled[T](self, name: str, scoped: _Scoped[T]) -> Iterator[tuple[Label, list[T]]]:
        """Abaqus/CAE calls the first set of every part, and of the assembly, Set-1."""
        yield Label(name), _seen_from(0, scoped)
        for scope, pieces in scoped.items():
            if scope and len(scoped) > 1:
                yield Label(f"{self.instance_names[scope]}.{name}"), pieces

    def source(self) -> Source:
        if not self.nodes:
            raise InputError("it has no *NODE. Is it a whole Abaqus input file?")
        numbers, points = (np.concatenate(parts) for parts in zip(*self.nodes, strict=True))
        shown = {
            (kind, label): np.concatenate(pieces)
            for (kind, key), name in self.shown.items()
            for label, pieces in self._labelled(name, self.sets[kind, key])
        }
        surfaces = [
            (label, *piece)
            for name, scoped in self.surfaces.items()
            for label, pieces in self._labelled(name, scoped)
            for piece in pieces
        ]
        tables = defaultdict(list)
        for shape, table in self.elements:
            tables[shape, table.shape[1]].append(table)
        blocks = []
        for (shape, _), parts in tables.items():
            table = np.concatenate(parts)
            order = np.argsort(table[:, 0])
            ordered = table[order, 0]
            groups = {
                label: order[_found(ordered, members)]
                for (kind, label), members in shown.items()
                if kind == "ELSET"
            }
            nodes = _node_rows(numbers, table[:, 1:])
            block = Block(shape, nodes[:, [0, -1]] if shape == "line" else nodes, groups)
            blocks.append(block)
            for label, side, members in surfaces if shape in _SIDES else ():
                rows = order[_found(ordered, members)]
                sides = np.full(len(rows), side)
                blocks.append(side_block(block, rows, sides, _SIDES[shape], label))
        node_sets = {
            label: np.flatnonzero(np.isin(numbers, members))
            for (kind, label), members in shown.items()
            if kind == "NSET"
        }
        return Source(points, blocks, node_sets)


def _seen_from[T](scope: int, scoped: _Scoped[T]) -> list[T]:
    """Return what a name means in a scope: its own pieces if it has any, or else all."""
    return scoped.get(scope) or [piece for pieces in scoped.values() for piece in pieces]


def _found(ordered: Array, wanted: Array) -> Array:
    """Return the places of those wanted numbers that a sorted list has."""
    places = np.searchsorted(ordered, wanted)
    inside = places < len(ordered)
    return places[inside][ordered[places[inside]] == wanted[inside]]


def _node_rows(numbers: Array, wanted: Array) -> Array:
    if not (known := np.isin(wanted, numbers)).all():
        raise InputError(f"it uses node {wanted[~known][0] % _STRIDE}, which it does not define.")
    order = np.argsort(numbers)
    return order[np.searchsorted(numbers[order], wanted)]


def _placed(points: Array, lines: list[list[str]]) -> Array:
    """Apply an instance's translation, and then its rotation about the axis through two points."""
    for line in lines:
        values = np.array(line, dtype=float)
        if len(values) <= 3:
            points = points + np.pad(values, (0, 3 - len(values)))
            continue
        from scipy.spatial.transform import Rotation

        origin, axis = values[:3], values[3:6] - values[:3]
        rotation = Rotation.from_rotvec(values[6] * axis / np.linalg.norm(axis), degrees=True)
        points = origin + rotation.apply(points - origin)
    return points
