"""Summaries as text, HTML, LaTeX and CSV, in which the user's text stays text."""

import html
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import pandas as pd
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from sm_causal.core._types import Facts
from sm_causal.core.report._escaping import csv_text, escape_latex
from sm_causal.core.storage._stored import Saved

_WIDTH = 78
_CALL = re.compile(r"\w\([^()]{0,40}\)")
STARS_NOTE = "* p < 0.10, ** p < 0.05, *** p < 0.01."


def format_number(value: float, digits: int = 4) -> str:
    """Fixed decimals, unless they would hide the number or stretch the column."""
    if not math.isfinite(value) or value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e6:
        return f"{value + 0.0:.{digits}f}"
    return f"{value:.2e}"


def stars(pvalue: float) -> str:
    return "*" * sum(pvalue < level for level in (0.10, 0.05, 0.01))


@dataclass(frozen=True)
class Block(Saved):
    """A table of text. The first `stubs` columns are labels; `head` may be empty.

    `long` holds pairs of a label and a text that wraps, which follow the rows and span their columns.
    """

    head: list[str]
    rows: list[list[str]]
    title: str = ""
    stubs: int = 1
    long: Sequence[Sequence[str]] = ()

    @classmethod
    def of(cls, frame: pd.DataFrame, title: str = "", index: bool = True) -> "Block":
        """From a frame: floats get `format_number`, and a column named pvalue three decimals."""
        levels = range(frame.index.nlevels if index else 0)
        head = [str(frame.index.names[level] or "") for level in levels]
        columns = [[_label(v) for v in frame.index.get_level_values(level)] for level in levels]
        for name, column in frame.items():
            head.append(_label(name))
            columns.append([_cell(value, name) for value in column])
        return cls(head, [list(row) for row in zip(*columns)], title, max(len(levels), 1))

    def _left(self, column: int) -> bool:
        return column < self.stubs if self.head else column % 2 == 0

    def widths(self) -> list[int]:
        return [
            max(map(len, column)) for column in zip_longest(self.head, *self.rows, fillvalue="")
        ]

    def _count(self) -> int:
        return max(len(self.widths()), 2 if self.long else 1)

    def cells(self) -> list[list[str]]:
        """The head and all rows, equally long."""
        rows = [self.head, *self.rows, *self.long] if self.head else [*self.rows, *self.long]
        count = self._count()
        return [[*row, *[""] * (count - len(row))] for row in rows]

    def as_text(self, width: int) -> list[str]:
        widths = self.widths() or [0]
        spare = max(width - sum(widths) - 2 * (len(widths) - 1), 0)
        growing = [j for j in range(len(widths)) if not self._left(j)] or [0]
        for turn, j in enumerate(growing):
            widths[j] += (spare + turn) // len(growing)

        def line(row: list[str]) -> str:
            pad = (str.ljust if self._left(j) else str.rjust for j in range(len(row)))
            return "  ".join(f(cell, w) for f, cell, w in zip(pad, row, widths)).rstrip()

        lines = [self.title] if self.title else []
        lines += [line(self.head), "-" * width] if self.head else []
        lines += map(line, self.rows)
        indent = min(max((len(label) for label, _ in self.long), default=0) + 2, width // 3)
        for label, text in self.long:
            lines += _wrap(text, width, f"{label} ".ljust(indent), " " * indent)
        return lines

    def as_html(self) -> str:
        def line(row: list[str], header: bool) -> str:
            cells = []
            for j, cell in enumerate(row):
                tag = "th" if header or self._left(j) else "td"
                side = "left" if self._left(j) else "right"
                style = f"text-align:{side};padding:0.25em 0.6em"
                cells.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
            return f"<tr>{''.join(cells)}</tr>"

        style = "caption-side:top;text-align:left;font-weight:bold;white-space:nowrap"
        parts = ['<table class="simpletable dataframe" style="margin:0 0 1em">']
        if self.title:
            parts.append(f'<caption style="{style}">{html.escape(self.title)}</caption>')
        if self.head:
            parts.append(f"<thead>{line(self.head, True)}</thead>")
        parts += ["<tbody>", *(line(row, False) for row in self.rows)]
        style = "text-align:left;vertical-align:top;padding:0.25em 0.6em"
        parts += [
            f'<tr><th style="{style}">{html.escape(label)}</th>'
            f'<td colspan="{self._count() - 1}" style="{style}">'
            f'<div style="max-width:36em;white-space:normal">{html.escape(text)}</div></td></tr>'
            for label, text in self.long
        ]
        return "\n".join([*parts, "</tbody></table>"])

    def as_latex(self) -> str:
        def line(row: list[str]) -> str:
            return " & ".join(escape_latex(cell.strip()) for cell in row) + r" \\"

        count = self._count()
        sides = "".join("l" if self._left(j) else "r" for j in range(count))
        lines = [rf"\begin{{tabular}}{{{sides}}}"]
        if self.title:
            lines.append(
                rf"\multicolumn{{{count}}}{{l}}{{\textbf{{{escape_latex(self.title)}}}}} \\"
            )
        lines += [r"\toprule", line(self.head), r"\midrule"] if self.head else [r"\toprule"]
        lines += map(line, self.rows)
        for label, text in self.long:
            box = rf"\parbox[t]{{0.65\linewidth}}{{\raggedright {escape_latex(text)}\strut}}"
            lines.append(rf"{escape_latex(label)} & \multicolumn{{{count - 1}}}{{l}}{{{box}}} \\")
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])

    def as_csv(self) -> str:
        return csv_text([[self.title], *self.cells()] if self.title else self.cells())


def _wrap(text: str, width: int, first: str, later: str) -> list[str]:
    """Lines that start with those prefixes. A name, or a term such as lags(y, 4), stays whole."""
    whole = _CALL.sub(lambda call: call[0].replace(" ", "\0"), text)
    lines = textwrap.wrap(
        whole,
        width,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace("\0", " ") for line in lines]


def _label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _cell(value: Any, column: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.3f}" if column == "pvalue" else format_number(value)


def estimates_block(
    labels: Sequence[str],
    frame: pd.DataFrame,
    alpha: float,
    title: str = "",
    stub: str = "",
    *,
    use_t: bool = False,
) -> Block:
    """The usual table, from a frame with coef, std_err, z, pvalue, lower and upper."""
    law = "t" if use_t else "z"
    head = [stub, "coef", "std err", law, f"P>|{law}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    values = frame[["coef", "std_err", "z", "pvalue", "lower", "upper"]].to_numpy()
    rows = []
    for label, (coef, error, z, pvalue, *ends) in zip(labels, values):
        # What is exact by construction tests nothing.
        test = ["", ""] if error == 0 else [f"{z:.3f}", f"{pvalue:.3f}"]
        rows.append(
            [str(label), *map(format_number, (coef, error)), *test, *map(format_number, ends)]
        )
    return Block(head, rows, title)


class _EscapedTable(SimpleTable):
    """A statsmodels table whose HTML, LaTeX and CSV escape their text."""

    def __init__(self, block: Block) -> None:
        super().__init__(block.cells())
        self._block = block

    def as_text(self, **options: Any) -> str:
        return "\n".join(self._block.as_text(_text_width([self._block])))

    def as_html(self, **options: Any) -> str:
        return self._block.as_html()

    def as_csv(self, **options: Any) -> str:
        return self._block.as_csv()

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        return self._block.as_latex()


def _text_width(blocks: Iterable[Block]) -> int:
    return max([_WIDTH, *(sum(w) + 2 * (len(w) - 1) for w in map(Block.widths, blocks))])


class Summary(Saved, summary.Summary):
    """A statsmodels Summary: a title, facts in two columns, tables and notes."""

    def __init__(
        self, title: str, facts: Facts, blocks: Sequence[Block] = (), notes: Sequence[str] = ()
    ) -> None:
        super().__init__()
        # A long value would stretch one column of facts and squeeze the other.
        short = [(f"{name}:", value) for name, value in facts if len(name) + len(value) < 44]
        long = [[f"{name}:", value] for name, value in facts if len(name) + len(value) >= 44]
        half = (len(short) + 1) // 2
        pairs = zip_longest(short[:half], short[half:], fillvalue=("", ""))
        rows = [[*left, "  " + right[0], right[1]] for left, right in pairs]
        self._title, self._notes = title, list(notes)
        self._facts = [Block([], rows) for rows in (rows, long) if rows]
        self._blocks = [block for block in blocks if block.rows]
        self.tables = [_EscapedTable(block) for block in self._merged()]

    def _merged(self) -> list[Block]:
        """The facts as one table, so that the estimates are `tables[1]` as in statsmodels."""
        if not self._facts:
            return self._blocks
        return [self._fact_block(self._title), *self._blocks]

    def _fact_block(self, title: str = "") -> Block:
        rows = [row for block in self._facts for row in block.rows]
        paired, long = ([row for row in rows if len(row) == count] for count in (4, 2))
        return Block([], paired, title, long=long)

    def _all_notes(self) -> list[str]:
        return self._notes + (self.extra_txt.splitlines() if self.extra_txt else [])

    def as_text(self) -> str:
        blocks = [self._fact_block(), *self._blocks] if self._facts else self._blocks
        width = _text_width(blocks)
        lines = [self._title.center(width).rstrip(), "=" * width]
        for block in blocks:
            lines += [*block.as_text(width), "=" * width]
        for note in self._all_notes():
            lines += _wrap(note, width, "", "  ")
        return "\n".join(lines)

    def as_html(self) -> str:
        parts = [block.as_html() for block in self._merged()]
        parts += [
            f'<p style="max-width:48em">{html.escape(note)}</p>' for note in self._all_notes()
        ]
        # The classes stop MathJax from reading dollar signs in names as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])

    def as_latex(self) -> str:
        """LaTeX that needs the booktabs package, as statsmodels' does."""
        tables = "\n\n\\medskip\n".join(block.as_latex() for block in self._merged())
        text = "".join(f"\n\n\\noindent {escape_latex(note)}" for note in self._all_notes())
        return f"\\begin{{center}}\n{tables}\n\\end{{center}}{text}\n"

    def as_csv(self) -> str:
        """The tables and then the notes, with a blank line between them."""
        parts = [block.as_csv() for block in self._merged()]
        if notes := self._all_notes():
            parts.append(csv_text([note] for note in notes))
        return "\n".join(parts)

    def __repr__(self) -> str:
        return self.as_text()


class Displayed:
    """Shows its `summary()` in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self.summary().as_html()
