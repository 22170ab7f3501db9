"""What a plot of responses shows, and how much of it fits on the axes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.paths._layout import Layout

# A horizon is wild if its band is this many times as wide as the path's upper quartile.
_WILD = 3

Panel = tuple[str, Any]


@dataclass(frozen=True)
class Band:
    """The ends of one band, in the order of the parameters. Those of a robust one may be infinite."""

    kind: str
    alpha: float
    lower: Array
    upper: Array

    @property
    def label(self) -> str:
        return f"{100 * (1 - self.alpha):g}% {self.kind}"


@dataclass(frozen=True)
class Drawing:
    """One fit's estimates, errors and bands, the widest first. `raw` lies behind a smooth path."""

    label: str
    layout: Layout
    coef: Array
    errors: Array
    bands: list[Band]
    raw: Array | None = None

    def outlines(self, band: Band) -> bool:
        """Pointwise and robust bands are not nested, so beside the second the first gets no shade."""
        return band.kind == "pointwise" and any(other.kind == "robust" for other in self.bands)

    @property
    def panels(self) -> list[Panel]:
        """Its outcomes, each with its levels or treatments, or else with None."""
        layout = self.layout
        shocks: Sequence[Any] = layout.levels or layout.treatments or [None]
        return [(y, shock) for y in layout.outcomes for shock in shocks]


def aligned(drawings: Sequence[Drawing]) -> list[Drawing]:
    """Beside a fit of several treatments, one of a single treatment goes in that one's column."""
    if not any(drawing.layout.treatments for drawing in drawings):
        return list(drawings)
    return [
        each
        if each.layout.levels or each.layout.treatments
        else replace(each, layout=replace(each.layout, treatments=[each.layout.treatment]))
        for each in drawings
    ]


def view(shown: Sequence[tuple[Drawing, IntArray]]) -> tuple[float, float]:
    """Limits that hold zero and these paths with their bands, but for wild values that lie far off.

    An estimate that differs from zero is a finding, and stays in view however wide its band is.
    """
    held, wild = [np.zeros(1)], [np.zeros(0)]
    for drawing, path in shown:
        coef, errors = drawing.coef[path], drawing.errors[path]
        noise = _is_wild(errors) & (np.abs(coef) < 2 * errors)
        parts = [(coef, noise)]
        if drawing.raw is not None:
            parts.append((drawing.raw[path], noise))
        for band in drawing.bands:
            wide = _is_wild(band.upper[path] - band.lower[path])
            parts += [(band.lower[path], wide), (band.upper[path], wide)]
        held += [values[~apart] for values, apart in parts]
        wild += [values[apart] for values, apart in parts]
    values, others = np.concatenate(held), np.concatenate(wild)
    values = values[np.isfinite(values)]
    reach = np.ptp(values) / 2
    values = np.r_[
        values, others[(others > values.min() - reach) & (others < values.max() + reach)]
    ]
    pad = 0.06 * np.ptp(values) or 1.0
    return values.min() - pad, values.max() + pad


def _is_wild(widths: Array) -> BoolArray:
    usual = widths[np.isfinite(widths) & (widths > 0)]
    if not usual.size:
        return np.isinf(widths)
    return widths > _WILD * np.quantile(usual, 0.75, method="lower")
