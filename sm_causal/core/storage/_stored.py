"""Pickling under stable names with a format version, and copies without data.

To change what a saved class holds, raise FORMAT_VERSION and add a migration. To move or rename the
class, change only its line in `_names.py`.
"""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from sm_causal.core._errors import InputError
from sm_causal.core.storage import _format1, _format2
from sm_causal.core.storage._names import HOMES, find, name_of

FORMAT_VERSION = 3

# _MIGRATIONS[v] turns the state saved under some name from format v into format v + 1.
_MIGRATIONS: dict[int, Callable[[str, dict[str, Any]], dict[str, Any]]] = {
    1: _format1.upgrade,
    2: _format2.upgrade,
}

_S = TypeVar("_S", bound="Stored")


def check_format(version: int, release: str = "") -> None:
    """Refuse what a later release wrote."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"These results were saved in format {version}{release and ' by sm_causal '}{release}, "
            f"and this release reads formats up to {FORMAT_VERSION}. Upgrade sm_causal."
        )


def restore(name: str | type, version: int, state: Any) -> Any:
    """Rebuild an object from its state, or call a function on a tuple of arguments.

    This is the only name of ours in a saved file, as `sm_causal._restore`. It must never change.
    """
    if name == "Header":
        return check_format(version, *state)
    check_format(version)
    if isinstance(name, str) and name not in HOMES:
        raise InputError(f"These results hold a {name} from a later release. Upgrade sm_causal.")
    target = find(name) if isinstance(name, str) else name
    if isinstance(state, tuple):
        return target(*state)
    restored = object.__new__(target)
    restored._adopt_state(version, state)
    return restored


restore.__module__, restore.__qualname__ = "sm_causal", "_restore"


class Saved:
    """Anything that a result can hold. Its class needs a line in `_names.py`.

    `_transient` names caches that are rebuilt on demand, and so are neither saved nor copied. Saved
    objects must not hold one another in a cycle.
    """

    _transient: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def _inherited(cls, listing: str) -> set[str]:
        return {name for base in cls.__mro__ for name in vars(base).get(listing, ())}

    def __getstate__(self) -> dict[str, Any]:
        transient = self._inherited("_transient")
        return {name: value for name, value in vars(self).items() if name not in transient}

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # A user's own subclass has no stable name, and is found by its module.
        return restore, (name_of(type(self)) or type(self), FORMAT_VERSION, self.__getstate__())

    def __setstate__(self, saved: dict[str, Any]) -> None:
        """Only format 1 comes this way."""
        self._adopt_state(1, _format1.unwrap(saved))

    def _adopt_state(self, version: int, state: dict[str, Any]) -> None:
        for step in range(version, FORMAT_VERSION):
            name = next(filter(None, map(name_of, type(self).__mro__)), "")
            state = _MIGRATIONS[step](name, state)
        vars(self).update(state)


class Stored(Saved):
    """A model or a result, which can drop its data.

    `_row_attrs` names the attributes with one entry per row; those of base classes are included.
    """

    _row_attrs: ClassVar[tuple[str, ...]] = ()
    _has_rows = True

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
        vars(bare)["_has_rows"] = False
        return bare

    def _require_rows(self, what: str) -> None:
        if not self._has_rows:
            raise InputError(
                f"{what} needs the data, which remove_data() has removed. Fit the model again."
            )
