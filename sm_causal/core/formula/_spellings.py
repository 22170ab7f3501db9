"""Comments, and the spellings of Stata, R and fixest, for which a message gives ours."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from sm_causal.core._errors import InputError, warn
from sm_causal.core.data._table import Table
from sm_causal.core.formula._text import substitute

_NAME = r"[^\W\d]\w*"
_START = r"(?<![\w.])"
_COMMENT = r"#[^\n]*"
# What follows the sign in `a#b`, `a##c.b + x` and `a#lag(b)`, but not in a sentence.
_OPERAND = re.compile(
    r"#+\s*\(?(?:(?P<term>(?:[ic]|[LFD]\d*|np)\.\w|(?:lags?|lead|diff|[CIQ])\()"
    rf"|(?P<name>{_NAME})(?:\s*(?:$|[+*:^#~\])<>=!])|\s+-))"
)
_CROSSING = "For Stata's a#b, write a:b, and for a##b, write a*b."
_STATA_TIME = {"l": "lag", "f": "lead", "d": "diff", "s": "diff"}


def without_comments(text: str, table: Table, *, crossing: bool = False) -> str:
    """The text less its comments, each of which ends with its line.

    Stata's `a#b` is no comment. With `crossing` it becomes `a:b`, and otherwise it is refused.
    """
    if "#" not in text or table.has(text):
        return text
    columns = "|".join(map(re.escape, hashed_names(table))) or "(?!)"
    column = rf"(?:^|(?<=[-+*/:~,(\[]))\s*(?:{columns})(?=\s*(?:$|[-+*/:~,)\]<>=!]))"

    def replace(found: re.Match[str]) -> str:
        comment = found[0]
        if found["kept"]:
            return comment
        operand = _operand(found)
        variable = operand and (operand["term"] or table.has(operand["name"]))
        attached = bool(text[: found.start()][-1:].strip())
        if crossing and operand and (variable or attached):
            return ":" + without_comments(comment.lstrip("#"), table, crossing=True)
        if variable and attached:
            raise InputError(f"{text!r} cannot be read. {_hints(text) or _CROSSING}")
        if variable or (attached and comment[1:2].strip()):
            warn(
                f"In {text!r}, {comment!r} was taken as a comment and left out. If it is one, put a "
                "space and a few words after the '#'. For an interaction, write a:b."
            )
        return ""

    return substitute(f"(?P<kept>`[^`]*`|{column})|{_COMMENT}", replace, text).strip()


def _operand(comment: re.Match[str]) -> re.Match[str] | None:
    """What a comment's sign may cross with the term before it on its line."""
    before = comment.string[: comment.start()].rstrip(" \t")[-1:]
    return _OPERAND.match(comment[0]) if re.match(r"[\w)\]'\"]", before) else None


def hashed_names(table: Table) -> list[str]:
    """The columns whose names Python would cut short at a comment."""
    return [name for name in table.frame.columns if isinstance(name, str) and "#" in name]


def without_prose(formula: str) -> str:
    """A formula less the comments that can be told without knowing the columns."""

    def replace(found: re.Match[str]) -> str:
        before = formula[: found.start()]
        prose = "~" in before and before[-1].isspace() and not _operand(found)
        return "" if prose else found[0]

    return substitute(_COMMENT, replace, formula) if "#" in formula else formula


def refuse_slopes(text: str, group: str, variable: str) -> NoReturn:
    """For fixest's `unit[t]` and Stata's `unit#c.t`."""
    raise InputError(
        f"{text!r} is read elsewhere as a slope for each group. Add C({group}):{variable} to the "
        "controls, and absorb the group alone."
    )


@contextmanager
def explaining(text: object) -> Iterator[None]:
    """Add our spelling to the refusal of a text that holds another package's."""
    try:
        yield
    except InputError as error:
        hints = _hints(text, str(error)) if isinstance(text, str) else ""
        if not hints:
            raise
        raise InputError(f"{error} {hints}") from None


def _hints(text: str, said: str = "") -> str:
    """A sentence for each kind of foreign spelling outside quotes, unless it has been `said`."""
    text = re.sub(r"""'[^']*'|"[^"]*"|`[^`]*`""", "''", text)
    found = (
        hint(match) if callable(hint) else match.expand(hint)
        for pattern, hint in _FOREIGN
        if (match := re.search(pattern, text))
    )
    return " ".join(hint for hint in dict.fromkeys(found) if hint not in said)


def _time_operators(match: re.Match[str]) -> str:
    ours = match["name"]
    for letter, count in reversed(re.findall(r"([lfds])(\d*)", match["operators"].lower())):
        function = _STATA_TIME[letter]
        if letter == "d" and count == "2":
            ours = f"diff(diff({ours}))"
        elif letter == "d" and count not in ("", "1"):
            return f"For Stata's {match[0]}, nest diff() {count} times."
        else:
            ours = f"{function}({ours}, {count})" if count else f"{function}({ours})"
    return f"For Stata's {match[0]}, write {ours}."


def _lag_range(match: re.Match[str]) -> str:
    first, last = int(match["first"]), int(match["last"])
    lags = last if first == 1 else f"range({first}, {last + 1})"
    return f"For {match[0]}, write lags({match['name']}, {lags})."


def _fixest_time(match: re.Match[str]) -> str:
    function = _STATA_TIME[match[1].lower()]
    return f"For fixest's {match[1]}(x, k), write {function}(x, k)."


_FOREIGN: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"[\w)]#+[\w(]", _CROSSING),
    (rf"{_START}i\.({_NAME})", r"For Stata's i.\1, write C(\1)."),
    (rf"{_START}i?b(\d+)\.({_NAME})", r"For Stata's \g<0>, write C(\2, Treatment(\1))."),
    (
        rf"{_START}c\.({_NAME})",
        r"For Stata's c.\1, write \1: numbers are continuous unless in C().",
    ),
    (
        rf"{_START}(?P<operators>(?:(?:[LFDS]\d*){{1,2}}|[lfds]\d*)\.(?:[LFD]\d*\.)*)(?P<name>{_NAME})\b(?!\()",
        _time_operators,
    ),
    (rf"{_START}[Ll]\((?P<first>\d+)/(?P<last>\d+)\)\.(?P<name>{_NAME})", _lag_range),
    (rf"{_START}[Ll]\d*(\([\d/ ]+\))?\.\(", "For Stata's L(1/4).(a b), write lags([a, b], 4)."),
    (rf"{_START}(?:l|L|lag|lags)\((?P<name>{_NAME}), *(?P<first>\d+):(?P<last>\d+)\)", _lag_range),
    (rf"{_START}([lfdL])\({_NAME}(, *\d+)?\)", _fixest_time),
    (rf"{_START}(i|factor|as\.factor)\(({_NAME})", r"For \1(\2), write C(\2)."),
    (rf"{_START}(log|ln)\(", r"For \1(x), write np.log(x)."),
    (rf"{_START}(c|cbind)\(.*,", "Join several outcomes by '+', as in 'y1 + y2 ~ ...'."),
    (r"\[ *_n\b", "For Stata's x[_n-1], write lag(x)."),
    (r"\[ *[apfi]w(eight)? *=", "For Stata's [aw=pop], pass weights='pop' to IVImpulseResponse."),
    (
        r"(?:^|[\s+~])[(\[][\w. +]+(?<![apfi]w)=(?!=)[^=]*[)\]]|\|[^|]*~|(?:^|[\s+~])\([\w +]+~",
        "Instruments go in brackets: for (d = z) or | d ~ z, write [d ~ z].",
    ),
    (
        rf"[\w)\]] *\| *({_NAME})(?= *(?:$|[+|^\[]))",
        r"For fixest's | \1, pass absorb='\1' to IVImpulseResponse, or add C(\1) to the controls.",
    ),
    (r"[\w)] *\^ *\d", "Write a power as I(x**2)."),
    (rf"[\w)] *\^ *{_NAME}", "For fixest's a^b, write C(a):C(b)."),
    (r"\sif\s(?!.*\selse\s)", "For Stata's if, pass subset=."),
    (r", *(r|robust|vce\(.*|cluster\(.*)$", "Choose standard errors in fit(), with cov_type=."),
    (rf"(?:^|[&|] *){_NAME} *=(?!=)", "Test for equality with ==."),
    (r"~=|!(?!=)", "For ~= and !, write != and not."),
    (r"[<=] *\.(?!\d)|\b(missing|mi|is\.na)\(", "Test for a missing value with x.isna()."),
    (r"%in%|\binlist\(", "For %in% and inlist(), write x in [1, 2]."),
    (
        rf"^(?!.*\b(?:and|or|not|in|is|if)\b)(?:.*~)? *[\w.]+(?: +{_NAME}(?:\.\w+)?)+ *$",
        "Join variables by '+', not by spaces.",
    ),
]
