"""`outcome()` and `horizon()`, which a projection fills in for each of its regressions."""

import re

from sm_causal.core.data._table import Table
from sm_causal.core.formula._text import scan, spelt, top_level

# Where each may stand.
PLACEHOLDERS = {
    "outcome": "the controls of IVImpulseResponse, as in 'y + p ~ lags(outcome(), 2) + [shock]'",
    "horizon": "the controls or the subset of IVImpulseResponse, as in 'lead(x, horizon())'",
}
_CALL = re.compile(r"(?<![\w.])(outcome|horizon)\s*\(\s*\)")


def placeholders(text: object) -> set[str]:
    """Which of "outcome" and "horizon" a text calls; anything but text calls neither."""
    return {match[1] for match, _ in _calls(text)} if isinstance(text, str) else set()


def fill(text: str, table: Table, *, outcome: str | None = None, horizon: int | None = None) -> str:
    """The text with an outcome's code and a number in place of the calls; None leaves a call."""
    for match, is_argument in reversed(_calls(text)):
        if match[1] == "outcome" and outcome is not None:
            new = _as_one_term(outcome, table)
        elif match[1] == "horizon" and horizon is not None:
            # Among the terms, a bare 0 or 1 would remove or add the intercept.
            new = str(horizon) if is_argument and horizon >= 0 else f"int({horizon})"
        else:
            continue
        text = text[: match.start()] + new + text[match.end() :]
    return text


def _as_one_term(code: str, table: Table) -> str:
    if table.has(code):
        return spelt(code)
    return f"I({code})" if top_level(code, "+-*/:%<>=&|~@ ") else code


def _calls(text: str) -> list[tuple[re.Match[str], bool]]:
    """Each call outside quotes, and whether it is among the arguments of a function."""
    matches = {match.start(): match for match in _CALL.finditer(text)}
    if not matches:
        return []
    found = []
    opened: list[bool] = []
    for at, char, depth in scan(text):
        del opened[depth:]
        if at in matches:
            found.append((matches[at], any(opened)))
        if char in "([{":
            opened.append(text[:at].rstrip()[-1:].isalnum())
    return found
