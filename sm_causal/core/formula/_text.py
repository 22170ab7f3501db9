"""The text of a formula: where its quotes and brackets are, and how a column is spelt in it."""

import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

from sm_causal.core._errors import InputError

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""


def scan(text: str) -> Iterator[tuple[int, str, int]]:
    """Each character outside quotes, with its position and depth; a bracket has its outer depth."""
    waiting: list[str] = []
    quote, escaped = "", False
    for position, char in enumerate(text):
        if quote:
            quote = "" if char == quote and not escaped else quote
            escaped = char == "\\" and not escaped
        elif char in "'\"":
            quote = char
        else:
            if char in ")]}" and (not waiting or waiting.pop() != char):
                raise InputError(f"The formula {text!r} has an unmatched {char!r}.")
            yield position, char, len(waiting)
            if char in _CLOSERS:
                waiting.append(_CLOSERS[char])
    if quote or waiting:
        raise InputError(f"The formula {text!r} lacks a closing {quote or waiting[-1]!r}.")


@lru_cache(maxsize=1024)
def top_level(text: str, characters: str) -> tuple[int, ...]:
    """Where any of the characters stands outside quotes and brackets."""
    return tuple(at for at, char, depth in scan(text) if depth == 0 and char in characters)


def split_top(text: str, separator: str) -> list[str]:
    """Split at any of some characters, wherever it stands outside quotes and brackets."""
    cuts = top_level(text, separator)
    return [text[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, len(text)])]


def substitute(pattern: str, new: Callable[[re.Match[str]], str], text: str) -> str:
    """Replace the matches of a pattern that are outside quotes."""
    either = re.compile(rf"(?P<found>{pattern})|{_QUOTED}")
    return either.sub(lambda match: new(match) if match["found"] else match[0], text)


def spelt(name: Any) -> str:
    """A column as a formula must name it."""
    if not isinstance(name, str):
        return f"Q({name!r})"
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f'Q("{name}")' if name.isprintable() and not set(name) & set('"\\') else f"Q({name!r})"


def quote_names(code: str, names: Iterable[str]) -> str:
    """Wrap each of some column names in Q(), wherever it stands whole and is not called."""
    squeezed = code.replace(" ", "")
    found = {name.replace(" ", ""): name for name in names if name.replace(" ", "") in squeezed}
    if not found:
        return code
    # patsy puts spaces between what it takes for tokens, so 10y arrives as "10 y".
    tokens = (re.findall(r"[^\W\d]\w*|.", name) for name in sorted(found.values(), key=len)[::-1])
    spellings = "|".join(" ?".join(map(re.escape, parts)) for parts in tokens)
    pattern = rf"(?<![\w.])(?:{spellings})(?![\w(])"
    return substitute(pattern, lambda match: f"Q({found[match[0].replace(' ', '')]!r})", code)


def respelt_by_python(name: Any) -> bool:
    """Whether Python reads a name as another, as it does the micro sign as the Greek letter."""
    return (
        isinstance(name, str)
        and name.isidentifier()
        and not unicodedata.is_normalized("NFKC", name)
    )


def unreadable(name: Any) -> bool:
    """Whether a column's name has letters, but is not a name to Python."""
    if respelt_by_python(name):
        return True
    return isinstance(name, str) and spelt(name) != name and any(map(str.isalpha, name))
