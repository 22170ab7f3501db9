"""A table of estimates, in each of the formats that a paper passes through."""

import html
import re
import textwrap
from collections.abc import Iterator, Sequence

import pandas as pd

from sm_causal.comparison._sheet import BELOW, UNBOUNDED, Sheet
from sm_causal.core.report._escaping import csv_text, escape_latex, escape_markdown

_NARROWEST = 60


def as_frame(sheet: Sheet) -> pd.DataFrame:
    """A frame has no notes to explain a dagger, so it has none."""
    under = "interval" if sheet.below == "ci" else BELOW[sheet.below][0]
    body = [
        ((row.group, row.label, part), ["".join(cell).rstrip(UNBOUNDED) for cell in line.cells])
        for row in sheet.rows
        for part, line in zip(("estimate", under), sheet.pair(row))
    ]
    body += [(("", label, ""), cells) for label, cells in sheet.foot.items()]
    first = 0 if any(row.group for row in sheet.rows) else 1
    index = pd.MultiIndex.from_tuples([key[first:] for key, _ in body])
    columns = pd.MultiIndex.from_tuples(sheet.columns)
    frame = pd.DataFrame([cells for _, cells in body], index, columns)
    return frame if columns.nlevels > 1 else frame.set_axis(sheet.titles(), axis=1)


def as_text(sheet: Sheet) -> str:
    head = [
        [stub, *(text for label, span in line for text in [label, *[""] * (span - 1)])]
        for stub, line in zip(sheet.stubs(), sheet.headings())
    ]
    lines = list(sheet.lines())
    aligned = iter(zip(*map(_on_the_point, zip(*(line.cells for line in lines if line.cells)))))
    body = [[line.label, *(next(aligned) if line.cells else ())] for line in lines]
    foot = [[label, *cells] for label, cells in sheet.foot.items()]
    full = [row for row in head + body + foot if len(row) > 1]
    widths = [max(map(len, column)) + 2 for column in zip(*full)]
    total = sum(widths)

    def block(rows: list[list[str]]) -> list[str]:
        return [
            (row[0].ljust(widths[0]) + "".join(map(str.center, row[1:], widths[1:]))).rstrip()
            for row in rows
        ]

    notes = textwrap.wrap(" ".join(sheet.notes), max(total, _NARROWEST))
    thick, thin = "=" * total, "-" * total
    return "\n".join([thick, *block(head), thin, *block(body), thin, *block(foot), thick, *notes])


def _on_the_point(cells: Sequence[tuple[str, str]]) -> list[str]:
    """A column's cells, padded so that their decimal points line up when they are centred."""
    found = [re.fullmatch(r"(\(?-?\d+)([.\d]*\)?[*†]*)", text + stars) for text, stars in cells]
    left, right = (max((len(m[side]) for m in found if m), default=0) for side in (1, 2))
    return [
        m[1].rjust(left) + m[2].ljust(right) if m else text + stars
        for m, (text, stars) in zip(found, cells)
    ]


def as_markdown(sheet: Sheet) -> str:
    def line(label: str, cells: list[str]) -> str:
        padded = cells or [""] * len(sheet.columns)
        return "| " + " | ".join([label, *map(escape_markdown, padded)]) + " |"

    lines = [line(escape_markdown(sheet.stub), sheet.titles())]
    lines.append("|:--|" + ":-:|" * len(sheet.columns))
    for row in sheet.lines():
        label = escape_markdown(row.label)
        lines.append(line(label if row.cells else f"**{label}**", list(map("".join, row.cells))))
    lines += [line(escape_markdown(label), cells) for label, cells in sheet.foot.items()]
    return "\n".join([*lines, "", escape_markdown(" ".join(sheet.notes)), ""])


def as_html(sheet: Sheet) -> str:
    def line(label: str, cells: list[tuple[str, int]], tag: str = "td", rule: str = "") -> str:
        style = f"padding:0.15em 0.7em;white-space:nowrap;font-weight:normal;{rule}"
        parts = [f'<th style="text-align:left;{style}">{label}</th>']
        parts += [
            f'<{tag} colspan="{span}" style="text-align:center;{style}">{text}</{tag}>'
            for text, span in cells
        ]
        return f'<tr style="background:none">{"".join(parts)}</tr>'

    safe, count, rule = html.escape, len(sheet.columns), "border-top:1px solid"
    head = [
        line(safe(stub), [(safe(label), span) for label, span in heading], "th")
        for stub, heading in zip(sheet.stubs(), sheet.headings())
    ]
    body = [
        line(
            safe(row.label) if row.cells else f"<i>{safe(row.label)}</i>",
            [(f"{text}<sup>{s}</sup>" if s else text, 1) for text, s in row.cells] or [("", count)],
            rule="" if at else rule,
        )
        for at, row in enumerate(sheet.lines())
    ]
    body += [
        line(safe(label), [(safe(cell), 1) for cell in cells], rule="" if at else rule)
        for at, (label, cells) in enumerate(sheet.foot.items())
    ]
    frame = "border-collapse:collapse;border-top:2px solid;border-bottom:2px solid"
    return "\n".join(
        [
            # The classes stop MathJax from reading dollar signs in names as mathematics.
            '<div class="tex2jax_ignore mathjax_ignore">',
            f'<table class="dataframe" style="{frame}">',
            *["<thead>", *head, "</thead><tbody>", *body, "</tbody></table>"],
            f"<p><small>{safe(' '.join(sheet.notes))}</small></p></div>",
        ]
    )


def as_latex(sheet: Sheet) -> str:
    def line(label: str, cells: list[str]) -> str:
        stub = f"${label}$" if re.fullmatch(r"-\d+", label) else escape_latex(label)
        return " & ".join([stub, *cells]) + r" \\"

    count = len(sheet.columns)
    lines = [rf"\begin{{tabular}}{{l{'c' * count}}}", r"\toprule"]
    for stub, heading in zip(sheet.stubs(), sheet.headings()):
        cells = [rf"\multicolumn{{{n}}}{{c}}{{{escape_latex(label)}}}" for label, n in heading]
        lines.append(line(stub, cells) + "".join(_rules(heading)))
    lines.append(r"\midrule")
    for row in sheet.lines():
        if row.cells:
            cells = [_mathematics(*cell) for cell in row.cells]
            lines.append(line(row.label, cells) + ("[0.3em]" if row.last else ""))
        else:
            title = rf"\textit{{{escape_latex(row.label)}}}"
            lines.append(rf"\multicolumn{{{count + 1}}}{{l}}{{{title}}} \\")
    notes = escape_latex(" ".join(sheet.notes)).replace(r" p \textless{} ", "~$p<$~")
    lines.append(r"\midrule")
    lines += [line(label, list(map(escape_latex, row))) for label, row in sheet.foot.items()]
    return "\n".join(
        [
            # The table is measured first, so that the notes can be as wide as it is.
            r"\begingroup\sbox0{%",
            *lines,
            r"\bottomrule",
            r"\end{tabular}}%",
            r"\edef\tablewidth{\the\ifdim\wd0>0.5\linewidth\wd0\else\dimexpr0.5\linewidth\relax\fi}%",
            r"\begin{tabular}{@{}c@{}}\usebox0\\\noalign{\smallskip}",
            rf"\parbox{{\tablewidth}}{{\footnotesize {notes}}}",
            r"\end{tabular}\endgroup",
            "",
        ]
    )


def as_csv(sheet: Sheet) -> str:
    grouped = any(row.group for row in sheet.rows)
    starred = any(entry and entry.stars for row in sheet.rows for entry in row.entries)

    def line(keys: list[str], cells: list[str], stars: list[str] | None = None) -> list[str]:
        if starred:
            cells = [text for pair in zip(cells, stars or [""] * len(cells)) for text in pair]
        return (keys if grouped else keys[1:]) + cells

    titles = sheet.titles()
    keys = ["Outcome", sheet.stub or "Parameter", "Statistic"]
    rows = [line(keys, titles, [f"{title}, stars" for title in titles])]
    for row in sheet.rows:
        top, under = (list(zip(*part.cells)) for part in sheet.pair(row))
        rows.append(line([row.group, row.label, "estimate"], list(top[0]), list(top[1])))
        for at, part in enumerate(BELOW[sheet.below]):
            cells = [sheet.number(e.below[at]) if e and e.below else "" for e in row.entries]
            cells = list(under[0]) if sheet.below == "robust" else cells
            rows.append(line([row.group, row.label, part], cells))
    rows += [line(["", label, ""], cells) for label, cells in sheet.foot.items()]
    # The first note says what is in parentheses or brackets, and here there are none.
    notes = sheet.notes[1:] if sheet.below == "se" else sheet.notes
    rows += [line(["", note.replace(" in brackets", ""), ""], [""] * len(titles)) for note in notes]
    return csv_text(rows)


def _rules(heading: list[tuple[str, int]]) -> Iterator[str]:
    """A rule under each label that spans several columns."""
    first = 2
    for label, span in heading:
        if label and span > 1:
            yield rf" \cmidrule(lr){{{first}-{first + span - 1}}}"
        first += span


def _mathematics(text: str, stars: str) -> str:
    """Numbers with true minus signs, and stars that do not push them off centre."""
    if text in ("", "empty"):
        return text
    formula = text.replace("inf", r"\infty").replace(" U ", r" \cup ")
    stars = stars.replace(UNBOUNDED, r"\dagger")
    return rf"${formula}$\rlap{{$^{{{stars}}}$}}" if stars else f"${formula}$"
