"""Every name, column and option in the pages' inline code exists. Blocks of code are run elsewhere."""

import ast
import builtins
import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.docs.names import read_names
from tests.pages import DOCS

ROOT = DOCS.parent
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(DOCS.rglob("*.md")), *sorted(DOCS.rglob("*.ipynb"))]
    if not {"_build", "jupyter_execute", ".ipynb_checkpoints"} & set(page.parts)
]
FENCE = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
# Tables' columns under these headings hold other programs' commands.
FOREIGN_HEADING = re.compile(r"Stata|fixest|linearmodels|statsmodels|lsewhere|^R\b")
FOREIGN = {
    *["areg", "aweight", "ivreg2", "teffects", "weakiv", "xtreg"],  # Stata
    *["Logit", "MNLogit", "OrderedModel", "Probit", "WLS", "summary_col"],  # statsmodels
    *["PerfectSeparationWarning", "hac-groupsum"],  # statsmodels
    *["Treatment", "bs", "center", "dmatrix"],  # patsy
    *["Categorical", "Index", "float", "float32", "tracemalloc"],  # pandas, NumPy and Python
    *["bwNeweyWest", "sensemakr", "lp_iv"],  # R, and tsecon
    *["YR2001", "datadate", "growth", "igrd2", "igry2"],  # in users' and authors' files
}
LIBRARIES = {*dir(builtins), *dir(np), *dir(pd), *dir(pd.DataFrame)}
# These options take the user's own names.
OPEN = {"by", "difference", "treatment", "weights"}
# These pages also name what is in the project's files.
SOURCES = {
    "contributing.md": ["sm_causal/**/*.py", "tests/**/*.py"],
    "replication.md": ["docs/examples/*.py", "tests/replication/*.py", "tests/conftest.py"],
}


@pytest.fixture(scope="module")
def names():
    return read_names()


def spans(text):
    """The inline code of a page, but for that in other programs' columns."""
    skipped, lines = None, []
    for line in FENCE.sub("", text).splitlines():
        if not line.startswith("|"):
            skipped = None
            lines.append(line)
            continue
        cells = [cell.strip() for cell in re.split(r"(?<!\\)\|", line)]
        if skipped is None:
            skipped = [bool(FOREIGN_HEADING.search(cell)) for cell in cells]
        lines += [cell.replace("\\|", "|") for cell, skip in zip(cells, skipped) if not skip]
    return dict.fromkeys(re.findall(r"`~?([^`]+)`", " ".join(lines)))


def parse(span):
    """A span as the arguments of a call. None for formulas, commands and the like."""
    span = re.sub(r"=$", "=...", re.sub(r"^\.(?=\w+\()", "_.", span))
    for code in (f"_({span})", f"_({{{span}}})"):
        try:
            return ast.parse(code, mode="eval").body
        except SyntaxError:
            pass
    return None


def word(node):
    value = getattr(node, "value", None)
    return (
        value if isinstance(value, str) and re.fullmatch(r"[A-Za-z][\w-]*(\+1)?", value) else None
    )


def unknown(span, names, own):
    """What a span names that neither the package has, nor the page's `own` code."""
    if re.fullmatch(r"[\w./]+\.(py|toml|cfg)|[a-z_.]{3,}(/[\w.]+)+", span):
        return [] if (ROOT / span).exists() or any(ROOT.glob(f"[st]*/**/{span}")) else [span]
    whole = parse(span)
    if whole is None or re.fullmatch(r"\w+\.(csv|png)", span):
        return []
    members, elsewhere = names.members | names.columns, FOREIGN | own
    wrong = []
    for part in whole.args:
        # A name by itself is the package's. Inside an expression, it stands for the user's data.
        if isinstance(part, ast.Name) and len(part.id) > 1:
            wrong += {part.id} - members - names.options - names.words - elsewhere
        elif word(part):
            wrong += {word(part)} - names.words - members - elsewhere
    for node in ast.walk(whole):
        if isinstance(node, ast.Attribute):
            wrong += {node.attr} - members - elsewhere - LIBRARIES
        if not isinstance(node, ast.Call):
            continue
        called = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
        if len(called) > 1:
            wrong += {called} - members - elsewhere - LIBRARIES
        if node is whole or called in names.keywords:
            wrong += wrong_arguments(node, called, names)
    return wrong


def wrong_arguments(call, called, names):
    allowed = names.keywords.get(called) or names.options | names.words
    wrong = [f"{given.arg}=" for given in call.keywords if given.arg not in allowed]
    if called in ("fit", "restrict"):
        wrong += [value for value in map(word, call.args) if value and value not in names.words]
    for given in call.keywords:
        choices, value = names.choices.get(given.arg), word(given.value)
        if given.arg == "cov_kwds":
            wrong += {key.value for key in getattr(given.value, "keys", [])} - names.words
        elif choices and value and given.arg not in OPEN:
            wrong += {value} - (names.words if ... in choices else choices)
    return wrong


def read(page):
    """A page's Markdown, and the words of the code that it may speak of."""
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
        text = "\n".join(f"```\n{cell}\n```" if kind == "code" else cell for kind, cell in cells)
    files = [file for pattern in SOURCES.get(page.name, []) for file in ROOT.glob(pattern)]
    code = FENCE.findall(text) + [f"{file} {file.read_text(encoding='utf-8')}" for file in files]
    return text, set(re.findall(r"\w+", " ".join(code)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_names_only_what_exists(page, names):
    text, own = read(page)
    found = {span: unknown(span, names, own) for span in spans(text)}
    assert {span: wrong for span, wrong in found.items() if wrong} == {}


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("IVImpulseResponse", "IVImpulseResponses"),
        ("effective_n", "effective_rows"),
        ("first_stage.g_min", "first_stage.gmin"),
        ("robust_band()", "robust_bands()"),
        ("absorb=", "absorbs="),
        ("table(below='ci')", "plot(below='ci')"),
        ("sample='common'", "sample='level'"),
        ("cov_type='HC3'", "cov_type='HC4'"),
        ("fit('relevance')", "fit('relevant')"),
        ("'long_difference'", "'long-difference'"),
        ("cov_kwds={'maxlags': 4}", "cov_kwds={'max_lags': 4}"),
        ("lags(outcome(), 2)", "lags(outcomes(), 2)"),
        ("core/_limits.py", "core/_limit.py"),
    ],
)
def test_a_wrong_name_is_found(right, wrong, names):
    assert not unknown(right, names, set())
    assert unknown(wrong, names, set())
