"""Finds the text of a licence that a compiled-in part names, since no wheel carries its parts' own files."""

import re
from collections.abc import Iterable
from pathlib import Path

COMMON = Path("/usr/share/common-licenses")
# Phrases that the terms have, in order, from their first words to their last. `BSD` in COMMON will not do
# for BSD-3-Clause: it names the University of California.
_PHRASES = {
    "MIT": (
        "Permission is hereby granted, free of charge, to any person obtaining a copy of this software",
        "The above copyright notice and this permission notice shall be included",
        "THE AUTHORS OR COPYRIGHT HOLDERS",
        "OTHER DEALINGS IN THE SOFTWARE.",
    ),
    "BSD-2-Clause": (
        "Redistribution and use in source and binary forms",
        "provided with the distribution. THIS SOFTWARE IS PROVIDED BY THE COPYRIGHT HOLDERS",
        "POSSIBILITY OF SUCH DAMAGE.",
    ),
    "BSD-3-Clause": (
        "Redistribution and use in source and binary forms",
        "Neither the name of the copyright holder nor",
        "POSSIBILITY OF SUCH DAMAGE.",
    ),
}


def named_in(expression: str) -> set[str]:
    """The licences and exceptions in an SPDX expression, or in a list of them."""
    names = re.split(r"[(),/]|\b(?:OR|AND|WITH)\b", expression)
    return {name.strip() for name in names} - {""}


def common_file(licence: str) -> Path | None:
    """Debian calls GPL-2.0-only GPL-2."""
    name = re.sub(r"-only$|-or-later$|\+$", "", licence)
    return next((COMMON / n for n in (name, name.removesuffix(".0")) if (COMMON / n).is_file()), None)


def terms_among(licence: str, texts: Iterable[str]) -> str | None:
    """The licence's terms, without the copyright notice of the library whose file has them."""
    if licence not in _PHRASES:
        return None
    phrases = [r"\s+".join(map(re.escape, phrase.split())) for phrase in _PHRASES[licence]]
    # A file may hold several licences, and a match must not run from one into the next.
    pattern = re.compile(f"(?:(?!{phrases[0]}).)*?".join(phrases), re.DOTALL)
    return next((found[0] + "\n" for text in texts if (found := pattern.search(text))), None)
