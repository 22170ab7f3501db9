"""The Python blocks of the README and the docs run, page by page."""

import re
import warnings

import pytest
from statsmodels.tools.sm_exceptions import ModelWarning

import sm_causal as smc
from sm_causal.core import _limits
from tests.pages import DOCS

BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
    if "_build" not in page.parts and BLOCK.search(page.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(DOCS.parent)))
def test_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        for block in BLOCK.findall(page.read_text(encoding="utf-8")):
            exec(compile(block, page.name, "exec"), names)
    assert "smc" in names


def test_the_limits_page_states_every_shared_limit():
    page = (DOCS / "limits.md").read_text(encoding="utf-8")
    limits = {name: value for name, value in vars(_limits).items() if name.startswith("MAX_")}
    assert [name for name, value in limits.items() if f"| {value:,} |" not in page] == []


def test_the_reference_lists_every_public_name():
    listed = set((DOCS / "reference.md").read_text(encoding="utf-8").split())
    public = {*smc.__all__, *(f"datasets.{name}" for name in smc.datasets.__all__)}
    assert public - listed == {"datasets"}
