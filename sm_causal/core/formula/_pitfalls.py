"""Operators that read as arithmetic, but mean something else in a formula."""

from collections.abc import Callable, Iterator

from sm_causal.core.formula._text import split_top, top_level

# The terms, other than the intercept, that a piece of a formula stands for.
Expand = Callable[[str], set[frozenset[str]]]


def pitfalls(side: str, expand: Expand) -> Iterator[tuple[str, str | None]]:
    """A message for each such operator of a right-hand side that parses.

    With it comes None, or a factor that must be continuous for the message to hold.
    """
    cuts = top_level(side, "+-")
    for start, stop in zip([-1, *cuts], [*cuts, len(side)]):
        piece = side[start + 1 : stop].strip()
        if start >= 0 and side[start] == "-":
            removed = expand(piece)
            if removed and not removed & expand(side[:start]):
                before = side[max((at for at in cuts if at < start), default=-1) + 1 : start]
                yield (
                    (
                        f"In a formula '-' removes a term, and there is no {piece!r} to remove, so it "
                        f"has no effect. For the difference, write 'I({before.strip()} - {piece})'."
                    ),
                    None,
                )
        elif top_level(piece, "*/:") or piece.startswith("("):
            yield from _in_product(piece, expand)


def _in_product(piece: str, expand: Expand) -> Iterator[tuple[str, str | None]]:
    cuts = top_level(piece, "*/:")
    operands = [piece[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, len(piece)])]
    for j, operand in enumerate(operands):
        if operand.startswith("(") and top_level(operand, "()") == (0, len(operand) - 1):
            yield from pitfalls(operand[1:-1], expand)
        # An empty operand lies between the two stars of a power.
        powered = not operand and 0 < j < len(operands) - 1 and operands[j + 1] != "1"
        if powered and len(expand(operands[j - 1])) == 1:
            power = f"{operands[j - 1]}**{operands[j + 1]}"
            yield (
                (
                    f"In a formula {power!r} is {operands[j - 1]!r} itself, so the power is not in the "
                    f"model. Write 'I({power})'."
                ),
                None,
            )
    single = [name for name in operands if [len(term) for term in expand(name)] == [1]]
    twice = next((name for name in single if single.count(name) > 1), None)
    if twice is not None:
        yield (
            (
                f"In a formula a variable times itself is that variable, so {piece!r} holds no square. "
                f"Write 'I({twice}**2)'."
            ),
            None,
        )
    elif len(split_top(piece, "/")) == len(operands) == len(single) == 2:
        ((numerator,),) = expand(single[0])
        yield (
            (
                f"In a formula {piece!r} stands for '{single[0]} + {single[0]}:{single[1]}', not for "
                f"the ratio. Write 'I({piece})' for the ratio, or those two terms if they are meant."
            ),
            numerator,
        )
