"""What all policies that the engine plays have in common."""

from typing import Any, ClassVar

from allotment._util.pickling import Pickled


class Policy(Pickled):
    """The base of the built-in policies, and of `Rule`.

    Attributes:
        name: The name that stands for this kind of policy.
    """

    name: str
    # What the engine calls it.
    _name: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._name = getattr(cls, "_name", cls.__name__.lower())
        if not hasattr(cls, "name"):
            cls.name = cls._name

    def _set(self, field: str, value: object) -> None:
        object.__setattr__(self, field, value)
