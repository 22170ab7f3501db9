"""Each example of the gallery is short, runs, and explains its warnings."""

import re
import warnings

import pytest

from tests.pages import DOCS

CELL = re.compile(r"^```\{code-cell\} ipython3\n(.*?)^```", re.MULTILINE | re.DOTALL)
INDEX = DOCS / "gallery" / "index.md"
EXAMPLES = sorted(set(INDEX.parent.glob("*.md")) - {INDEX})
MOST_LINES = 20


@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.stem)
def test_an_example(page):
    """A page declares its warnings in its header, as ``warns: [phrase, ...]``, and quotes them."""
    _, header, body = page.read_text(encoding="utf-8").split("---\n", 2)
    code, prose = "".join(CELL.findall(body)), " ".join(CELL.sub("", body).split())
    assert len([line for line in code.splitlines() if line]) <= MOST_LINES
    assert len(re.findall(r"smc\.datasets\.load_", code)) == code.count("datasets") == 1
    assert re.search("are (simulated|real)", prose) and "## Reading the result" in prose
    assert f"({page.name})" in INDEX.read_text(encoding="utf-8")

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # Other libraries' notices of their own future are not shown to users.
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="(?!sm_causal)")
        exec(compile(code, page.name, "exec"), {})
    listed = re.search(r"^warns: \[(.*)\]", header, re.MULTILINE)
    phrases, messages = listed[1].split(", ") if listed else [], [str(w.message) for w in caught]
    assert len(messages) == len(phrases), messages
    for phrase, message in zip(phrases, messages):
        assert phrase in message and phrase in prose
