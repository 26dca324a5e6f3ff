"""Layouts for values that carry their own tags: A-XDR and ASN.1. A value that does not fit is named by its type."""

from dataclasses import dataclass

from chproxyd.protocol.fields.records import Record
from chproxyd.protocol.fields.tree import OfNumber, OfOctets


@dataclass(frozen=True, slots=True)
class Layout:
    name: str
    number: OfNumber | None = None  # the meaning of a number, or of the bits of a bit string
    octets: OfOctets | None = None
    tag: int | None = None  # if it is given, the layout fits no value with another tag
    forms: tuple[tuple["Layout", ...], ...] = ()  # a structure's members, for each size that it comes in
    each: "Layout | None" = None  # an array's elements, or the members after those of the first form
    packed: Record = ()  # the fields inside an octet string
    hidden: bool = False  # key material, which is never printed


def structure(name: str, *members: Layout, tag: int | None = None, each: Layout | None = None) -> Layout:
    return Layout(name, tag=tag, forms=(members,), each=each)


def array(name: str, each: Layout, tag: int | None = None) -> Layout:
    return Layout(name, tag=tag, each=each)
