"""Recognize a formula's term as it was typed.

formulaic writes the code in a column's name in its own way: ``I(a**2)`` becomes
``I(a ** 2)``, and double quotes become single ones.
"""

import ast
import re
from collections.abc import Iterable
from contextlib import suppress


def _rewritten(call: str) -> str:
    quoted = re.findall(r"`[^`]*`", call)
    for place, name in enumerate(quoted):
        call = call.replace(name, f"_quoted{place}_")
    with suppress(SyntaxError):
        call = ast.unparse(ast.parse(call, mode="eval"))
    return re.sub(r"_quoted(\d+)_", lambda match: quoted[int(match[1])], call)


def as_named(text: str, names: Iterable[str]) -> str:
    """The text, with each of its calls spelt as in these names, if one has it."""
    known = "\n".join(names)
    for start in reversed(list(re.finditer(r"[^\W\d][\w.]*\(", text))):
        depth, end = 1, start.end()
        while depth and end < len(text):
            depth += {"(": 1, ")": -1}.get(text[end], 0)
            end += 1
        call = text[start.start() : end]
        if call not in known and _rewritten(call) in known:
            text = text[: start.start()] + _rewritten(call) + text[end:]
    return text
