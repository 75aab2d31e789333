"""Tables from a name to a plug-in that is imported only when it is asked for."""

from collections.abc import Iterator, Mapping
from pkgutil import resolve_name
from typing import Any

from dhfem.errors import InputError, suggest


class Registry:
    """Maps names to objects given as "module:attribute"."""

    def __init__(self, what: str, entries: Mapping[str, str]) -> None:
        self._what = what
        self._entries = dict(entries)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __getitem__(self, name: str) -> Any:
        if name.lower() not in self._entries:
            raise InputError(f"There is no {self._what} '{name}'. {suggest(name, self)}")
        return resolve_name(self._entries[name.lower()])
