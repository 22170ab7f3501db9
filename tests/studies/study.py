"""Simulation studies: how one is declared, run and tabulated."""

import importlib
import inspect
import pkgutil
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from statsmodels.tools.sm_exceptions import ModelWarning

from sm_causal.core.inference._resampling import parallel_map
from tests.pages import markdown_table

SIZE = (0.035, 0.065)
COVERAGE = (0.935, 0.965)
_DRAWS_PER_JOB = 25
_FEWEST_DRAWS = 50


@dataclass(frozen=True)
class Quick:
    """A short run for CI. Each measure in `bounds` must fall in its (low, high)."""

    cell: dict
    draws: int
    bounds: dict


@dataclass(frozen=True)
class Study:
    """A table with one row per cell, and one column per measure.

    `draw(rng, **cell)` is a module-level function that returns {measure: number} for one simulated
    data set. The table shows means, or root means for a measure whose name starts with "RMSE".
    One that starts with "worst" is an array, and the table shows the least of its entries' means.
    One with " if " in its name is NaN where its condition fails, and is left out if that is usual.
    A key (variant, measure) puts several rows, such as one per method, on the same simulated data.
    `target(cell, measure)` gives the (low, high) that a figure should meet, or None; misses are
    shown in bold. `method` and `notes` are Markdown, set before and after the table.
    """

    name: str
    title: str
    method: str
    draw: Callable
    cells: list
    quick: list
    draws: int = 2000
    target: Callable = field(default=lambda cell, measure: None)
    notes: str = ""
    variant: str = "method"

    @property
    def page(self):
        """Each module of studies has a page of its own name, which starts with a title."""
        return f"calibration/{self.draw.__module__.rpartition('.')[2]}.md"


def all_studies():
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    names = [m.name for m in modules if not m.name.startswith(("_", "test_"))]
    found = (getattr(importlib.import_module(f"{__package__}.{n}"), "STUDIES", ()) for n in names)
    return {study.name: study for studies in found for study in studies}


def _split(key):
    return key if isinstance(key, tuple) else (None, key)


def _run_draws(draw, cell, key, numbers):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        return [draw(np.random.default_rng([key, number]), **cell) for number in numbers]


def run_cell(study, cell, draws, n_jobs=1, progress=False):
    """Each measure's (figure, simulation error). Seeds follow from the study and the cell."""
    key = zlib.crc32(repr((study.name, sorted(cell.items()))).encode())
    jobs = [range(at, min(at + _DRAWS_PER_JOB, draws)) for at in range(0, draws, _DRAWS_PER_JOB)]
    run = partial(_run_draws, study.draw, cell, key)
    batches = parallel_map(run, jobs, n_jobs=n_jobs, progress=progress, label=study.name)
    results = [result for batch in batches for result in batch]
    figures = {}
    for measure in results[0]:
        values = np.array([result[measure] for result in results], dtype=float)
        if " if " in _split(measure)[1]:
            values = values[~np.isnan(values).reshape(draws, -1).any(axis=1)]
            if len(values) < _FEWEST_DRAWS:
                continue
        if np.isnan(values).any():
            raise ValueError(f"{measure!r} is NaN in {np.isnan(values).sum()} draws of {cell}")
        if _split(measure)[1].startswith("worst"):
            values = values[:, values.mean(axis=0).argmin()]
        mean, error = values.mean(), values.std() / np.sqrt(len(values))
        if _split(measure)[1].startswith("RMSE") and mean > 0:
            mean, error = np.sqrt(mean), error / (2 * np.sqrt(mean))
        figures[measure] = (mean, error)
    return figures


def report(study, results, draws):
    """The study's section of the docs, from one result of `run_cell` per cell."""
    variants = dict.fromkeys(_split(key)[0] for figures in results for key in figures)
    lines = [
        (
            cell if variant is None else {study.variant: variant} | cell,
            {_split(key)[1]: x for key, x in figures.items() if _split(key)[0] == variant},
        )
        for variant in variants
        for cell, figures in zip(study.cells, results)
    ]
    lines = [(cell, figures) for cell, figures in lines if figures]
    results = [figures for _, figures in lines]
    keys = list(dict.fromkeys(key for cell, _ in lines for key in cell))
    measures = list(dict.fromkeys(measure for figures in results for measure in figures))

    def entry(cell, figures, measure):
        if measure not in figures:
            return ""
        (mean, error), target = figures[measure], study.target(cell, measure)
        missed = target is not None and not target[0] <= round(mean, 3) <= target[1]
        return f"**{mean:.3f}** ({error:.3f})" if missed else f"{mean:.3f} ({error:.3f})"

    rows = [
        [*(cell.get(key, "") for key in keys), *(entry(cell, figures, m) for m in measures)]
        for cell, figures in lines
    ]
    parts = [
        f"## {study.title}",
        inspect.cleandoc(study.method),
        f"`python -m tests.studies {study.name}`, {draws:,} draws per row.",
        markdown_table([key.replace("_", " ") for key in keys] + measures, rows),
        inspect.cleandoc(study.notes),
    ]
    return "\n\n".join(part for part in parts if part)
