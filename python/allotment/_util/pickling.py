"""The one form in which the public classes are pickled.

A pickle names only public classes, and holds plain data under a version. So modules and private
classes can move or go, and what users have stored still opens.
"""

from collections.abc import Callable
from typing import Any, ClassVar

from allotment._util.errors import InputError

VERSION = 1
# By the name of a class: what turns the state that it had before there were versions into this one.
UPGRADES: dict[str, Callable[[Any, Any], dict[str, Any]]] = {}


class Pickled:
    """Attributes are stored as they are, but for the `_transient` ones.

    `_stored` gives plain data in their place, and `_restore` takes that as its keywords.
    """

    __slots__ = ()
    _transient: ClassVar[tuple[str, ...]] = ()

    def _stored(self) -> dict[str, Any]:
        return {}

    def _restore(self, *_: Any, **__: Any) -> None:
        """It is called once the other attributes are back."""

    def __getstate__(self) -> dict[str, Any]:
        own = getattr(self, "__dict__", {}).items()
        attributes = {name: value for name, value in own if name not in self._transient}
        return {"version": VERSION, "attributes": attributes, "stored": self._stored()}

    def __setstate__(self, state: Any) -> None:
        kind = type(self)
        if not isinstance(state, dict) or not state.keys() >= {"version", "attributes", "stored"}:
            upgrade = next(UPGRADES[own.__name__] for own in kind.mro() if own.__name__ in UPGRADES)
            state = upgrade(self, state)
        elif state["version"] > VERSION:
            raise InputError(f"this {kind.__name__} is from a newer release: upgrade allotment")
        for name, value in state["attributes"].items():
            object.__setattr__(self, name, value)
        kind._restore(self, **state["stored"])
