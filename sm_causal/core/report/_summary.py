"""Summaries as text, HTML, LaTeX and CSV, in which the user's text stays text."""

import html
import math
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
    """A table of text. The first `stubs` columns are labels; `head` may be empty."""

    head: list[str]
    rows: list[list[str]]
    title: str = ""
    stubs: int = 1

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

    def as_text(self, width: int) -> list[str]:
        widths = self.widths()
        spare = max(width - sum(widths) - 2 * (len(widths) - 1), 0)
        growing = [j for j in range(len(widths)) if not self._left(j)] or [0]
        for turn, j in enumerate(growing):
            widths[j] += (spare + turn) // len(growing)

        def line(row: list[str]) -> str:
            pad = (str.ljust if self._left(j) else str.rjust for j in range(len(row)))
            return "  ".join(f(cell, w) for f, cell, w in zip(pad, row, widths)).rstrip()

        lines = [self.title] if self.title else []
        lines += [line(self.head), "-" * width] if self.head else []
        return [*lines, *map(line, self.rows)]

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
        parts += [f'<caption style="{style}">{html.escape(self.title)}</caption>'] * bool(
            self.title
        )
        parts += [f"<thead>{line(self.head, True)}</thead>"] * bool(self.head)
        parts += ["<tbody>", *(line(row, False) for row in self.rows), "</tbody></table>"]
        return "\n".join(parts)

    def as_latex(self) -> str:
        def line(row: list[str]) -> str:
            return " & ".join(escape_latex(cell.strip()) for cell in row) + r" \\"

        count = len(self.widths()) or 1
        sides = "".join("l" if self._left(j) else "r" for j in range(count))
        lines = [rf"\begin{{tabular}}{{{sides}}}"]
        if self.title:
            lines.append(
                rf"\multicolumn{{{count}}}{{l}}{{\textbf{{{escape_latex(self.title)}}}}} \\"
            )
        lines += [r"\toprule", line(self.head), r"\midrule"] if self.head else [r"\toprule"]
        return "\n".join([*lines, *map(line, self.rows), r"\bottomrule", r"\end{tabular}"])

    def as_csv(self) -> str:
        return csv_text(
            [*[[self.title]] * bool(self.title), *[self.head] * bool(self.head), *self.rows]
        )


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
    rows = [
        [str(label), *map(format_number, v[:2]), f"{v[2]:.3f}", f"{v[3]:.3f}"]
        + [format_number(end) for end in v[4:]]
        for label, v in zip(labels, values)
    ]
    return Block(head, rows, title)


class _EscapedTable(SimpleTable):
    """A statsmodels table whose HTML, LaTeX and CSV escape their text."""

    def __init__(self, block: Block) -> None:
        super().__init__([block.head, *block.rows] if block.head else block.rows)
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
        rows = [row + [""] * (4 - len(row)) for block in self._facts for row in block.rows]
        return [Block([], rows, self._title), *self._blocks] if rows else self._blocks

    def _all_notes(self) -> list[str]:
        return self._notes + (self.extra_txt.splitlines() if self.extra_txt else [])

    def as_text(self) -> str:
        width = _text_width([*self._facts[:1], *self._blocks])
        lines = [self._title.center(width).rstrip(), "=" * width]
        for block in self._facts:
            if len(block.rows[0]) == 4:
                lines += block.as_text(width)
            else:
                for row in block.rows:
                    lines += textwrap.wrap(" ".join(row), width, subsequent_indent="    ")
        lines += ["=" * width] * bool(self._facts)
        for block in self._blocks:
            lines += [*block.as_text(width), "=" * width]
        for note in self._all_notes():
            lines += textwrap.wrap(note, width, subsequent_indent="  ")
        return "\n".join(lines)

    def as_html(self) -> str:
        parts = [block.as_html() for block in self._merged()]
        parts += [f"<p>{html.escape(note)}</p>" for note in self._all_notes()]
        # The classes stop MathJax from reading dollar signs in names as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])

    def as_latex(self) -> str:
        """LaTeX that needs the booktabs package, as statsmodels' does."""
        blocks, notes = self._merged(), self._all_notes()
        if self._facts and len(self._facts[-1].rows[0]) == 2:
            # A cell cannot wrap, so long facts go with the notes.
            long = self._facts[-1].rows
            blocks[0] = Block([], blocks[0].rows[: -len(long)], self._title)
            notes = [*map(" ".join, long), *notes]
        tables = "\n\n\\medskip\n".join(block.as_latex() for block in blocks)
        text = "".join(f"\n\n\\noindent {escape_latex(note)}" for note in notes)
        return f"\\begin{{center}}\n{tables}\n\\end{{center}}{text}\n"

    def as_csv(self) -> str:
        """The tables and then the notes, with a blank line between them."""
        notes = [csv_text([note] for note in self._all_notes())] * bool(self._all_notes())
        return "\n".join([*(block.as_csv() for block in self._merged()), *notes])

    def __repr__(self) -> str:
        return self.as_text()


class Displayed:
    """Shows its `summary()` in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self.summary().as_html()
