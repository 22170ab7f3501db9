"""Pickling with a format version, and copies without data.

A saved file names classes by module and holds their attributes. To move or rename a saved class or
attribute, raise FORMAT_VERSION, add a migration, and leave the old import path working.
"""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from sm_causal.core._errors import InputError

FORMAT_VERSION = 1

# _MIGRATIONS[v] turns the state of an object of some class from format v into format v + 1.
_MIGRATIONS: dict[int, Callable[[type, dict[str, Any]], dict[str, Any]]] = {}

_S = TypeVar("_S", bound="Stored")


class Stored:
    """A model or a result.

    `_row_attrs` names the attributes with one entry per row; those of base classes are included.
    `_transient` names caches that are rebuilt on demand, and so are neither saved nor copied.
    """

    _row_attrs: ClassVar[tuple[str, ...]] = ()
    _transient: ClassVar[tuple[str, ...]] = ()
    _has_rows = True

    @classmethod
    def _inherited(cls, listing: str) -> set[str]:
        return {name for base in cls.__mro__ for name in vars(base).get(listing, ())}

    def __getstate__(self) -> dict[str, Any]:
        transient = self._inherited("_transient")
        state = {name: value for name, value in vars(self).items() if name not in transient}
        return {"format_version": FORMAT_VERSION, "state": state}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        version, state = saved["format_version"], saved["state"]
        if version > FORMAT_VERSION:
            raise InputError(
                f"These results were saved in format {version}, and this release of sm_causal "
                f"reads formats up to {FORMAT_VERSION}. Upgrade sm_causal."
            )
        for step in range(version, FORMAT_VERSION):
            state = _MIGRATIONS[step](type(self), state)
        vars(self).update(state)

    def _before_removal(self) -> None:
        """Compute whatever is lazy and must outlive the data."""

    def _without_rows(self: _S) -> _S:
        """A copy with no rows, here or in the models and results that it holds."""
        if self._has_rows:
            self._before_removal()
        bare = copy.copy(self)
        rows = self._inherited("_row_attrs")
        for name, value in list(vars(bare).items()):
            if name in rows:
                vars(bare)[name] = None
            elif isinstance(value, Stored):
                vars(bare)[name] = value._without_rows()
        bare._has_rows = False
        return bare

    def _require_rows(self, what: str) -> None:
        if not self._has_rows:
            raise InputError(
                f"{what} needs the data, which remove_data() has removed. Fit the model again."
            )
