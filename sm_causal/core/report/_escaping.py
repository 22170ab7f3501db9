"""A user's text, written so that LaTeX, Markdown and spreadsheets show it and do not run it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
# pdfLaTeX reads accented letters, but stops at these.
_SYMBOLS = {
    **{chr(0x3B1 + at): name for at, name in enumerate(_GREEK.split())},
    **{chr(0x391 + at): name for at, name in enumerate(_CAPITALS.split()) if name != "-"},
    **dict(zip("≤≥≠≈∞∪∆−", ["leq", "geq", "neq", "approx", "infty", "cup", "Delta", "-"])),
}
_LATEX = {
    **{char: "\\" + char for char in "{}$&#_%"},
    **{
        char: rf"\ensuremath{{\{name}}}" if len(name) > 1 else rf"\ensuremath{{{name}}}"
        for char, name in _SYMBOLS.items()
    },
    "†": r"\ensuremath{\dagger}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': "''",
    "\n": " ",
    "\r": " ",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
# Some spreadsheets also start a cell after a semicolon, a tab or a line break.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-+=@＝＋－＠])")


def escape_latex(text: str) -> str:
    escaped = "".join(_LATEX.get(char, char) for char in unicodedata.normalize("NFC", text))
    return re.sub("-(?=-)", "-{}", escaped)


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~^#])", r"\\\1", " ".join(text.splitlines()))


def csv_text(rows: Iterable[Iterable[str]]) -> str:
    """Comma-separated lines. Text that a spreadsheet would run gets an apostrophe in front."""
    file = io.StringIO()
    cells = ([_inert(cell.strip()) for cell in row] for row in rows)
    csv.writer(file, lineterminator="\n").writerows(cells)
    return file.getvalue()


def _inert(cell: str) -> str:
    return cell if _NUMBER.fullmatch(cell) else _FORMULA.sub(r"\1'", cell.replace("\r", "\n"))
