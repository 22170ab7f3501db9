"""The bracket formula, y ~ x + [d ~ z]."""

from typing import Any

from sm_causal.core._errors import InputError
from sm_causal.core.formula._parsing import scan, split_formula, split_top

EXAMPLE = "y ~ x + [d ~ z1 + z2]"


def take_bracket(side: str) -> tuple[str, str | None]:
    """The controls of a right-hand side, and the inside of its bracketed term if it has one."""
    marks = [at for at, char, depth in scan(side) if char in "[]" and depth == 0]
    # A bracket that follows a name is indexing.
    spans = [(a, b) for a, b in zip(marks[::2], marks[1::2]) if side[:a].rstrip()[-1:] in ("", "+")]
    if not spans:
        return side, None
    if len(spans) > 1:
        raise InputError(
            f"There can be only one endogenous regressor, but {side!r} has {len(spans)} brackets."
        )
    start, stop = spans[0]
    before, after = side[:start].rstrip().removesuffix("+").strip(), side[stop + 1 :].strip()
    if after[:1] not in ("", "+", "-") or after in ("+", "-"):
        raise InputError(
            f"The bracket in {side!r} must be a term of its own, joined to others by '+'."
        )
    controls = f"{before} {after}" if before else after.removeprefix("+")
    return controls.strip() or "1", side[start + 1 : stop].strip()


def split_iv_formula(formula: Any) -> tuple[str, str, str, str]:
    """The outcome, the controls, the treatment and the instruments, as text."""
    outcome, side = split_formula(formula, EXAMPLE)
    controls, inside = take_bracket(side)
    parts = [] if inside is None else split_top(inside, "~")
    if len(parts) != 2 or not all(parts):
        raise InputError(
            f"The formula {formula!r} names no instrument for a treatment. Add one term in "
            f"brackets, as in {EXAMPLE!r}."
        )
    return outcome, controls, parts[0], parts[1]
