"""Finds a content's fields by name, for code that acts on their values."""

from dataclasses import dataclass
from itertools import takewhile

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.fields.tree import Field, first_damage
from chproxyd.protocol.fields.whole_message import content_fields


@dataclass(frozen=True)
class Fields:
    all: list[Field]

    @classmethod
    def of(cls, content: bytes, kind: str, code: int) -> "Fields":
        """Reads the content as that of a message of this kind and code. Damage raises ProtocolError."""
        fields = content_fields(content, kind, code)
        if why := first_damage(fields):
            raise ProtocolError(why)
        return cls(fields)

    def get(self, name: str) -> Field | None:
        return next((field for field in self.all if field.name == name), None)

    def __getitem__(self, name: str) -> Field:
        """The first of that name, at any depth."""
        if field := self.get(name):
            return field
        raise ProtocolError(f"it has no {name}")

    def group(self, name: str) -> "Fields":
        """What is inside the first field of that name."""
        group = self[name]
        after = self.all[self.all.index(group) + 1 :]
        return Fields(list(takewhile(lambda field: field.depth > group.depth, after)))

    def elements(self, name: str) -> list["Fields"]:
        """Each element of the list of that name, with what is inside it."""
        elements: list[Fields] = []
        inside = self.group(name).all
        for field in inside:
            if field.depth == inside[0].depth:
                elements.append(Fields([]))
            elements[-1].all.append(field)
        return elements
