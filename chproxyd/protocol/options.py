"""What transports, framings, filters and front ends have in common: a name and options."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self


class OptionError(ValueError):
    """Raise from `Options.__post_init__` to report a mistake at the line of one key."""

    def __init__(self, key: str, why: str) -> None:
        super().__init__(why)
        self.key = key


@dataclass
class NoOptions:
    pass


class Configurable:
    name: ClassVar[str]
    options: Any

    @classmethod
    def options_type(cls) -> type:
        """The nested `Options` class. It is not declared here, so that a subclass can give any dataclass."""
        return getattr(cls, "Options", NoOptions)

    @classmethod
    def create(cls, options: Any = None, **attributes: Any) -> Self:
        """Attributes are set before `__init__` runs, so that it needs no arguments and no `super()` call."""
        instance = cls.__new__(cls)
        vars(instance).update(attributes, options=cls.options_type()() if options is None else options)
        instance.__init__()  # type: ignore[misc]
        return instance
