"""Refuse a design whose responses nothing identifies."""

import numpy as np

from sm_causal.core._errors import InputError, listing
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.formula._design import Design
from sm_causal.core.inference._linalg import check_rank, is_constant
from sm_causal.projection._absorb import Effects
from sm_causal.projection._partial import rounding, squares


def check_design(x: Design, d: Design, z: Design, effects: dict[str, IntArray]) -> list[str]:
    """Refuse what the fixed effects absorb, and collinear columns.

    Returns the controls that the effects make redundant.
    """
    names, k = np.array(x.names + d.names + z.names, dtype=object), len(x.names)
    treatments = k + np.arange(len(d.names))
    instruments = np.arange(k + len(d.names), len(names))
    whole, kept, also = np.empty((len(names), len(d.values))), np.arange(k), ""
    np.concatenate([x.values.T, d.values.T, z.values.T], out=whole)
    if effects:
        absorbed, also = Effects(list(effects.values())), " (less the fixed effects)"
        count, varying = absorbed.rank, ~is_constant(x.values)
        if count + varying.sum() + len(z.names) + 1 >= whole.shape[1]:
            raise InputError(
                f"absorb={listing(effects)} gives {count} fixed effects, which leaves too few of the "
                f"{whole.shape[1]} rows. Absorb columns that hold groups, such as the unit or the date."
            )
        noise = _float32_noise(whole)
        absorbed.remove(whole.T)
        lost = squares(whole) <= noise
        _refuse_absorbed(effects, "treatment", names[treatments][lost[treatments]])
        _refuse_absorbed(effects, "instrument", names[instruments][lost[instruments]])
        # Some columns of a term may go, as does the trend of a unit that has a single row.
        terms = np.array(x.terms, dtype=object)
        gone = varying & ~np.isin(terms, terms[~lost[:k]])
        _refuse_absorbed(effects, "control", names[:k][gone])
        kept = np.flatnonzero(varying & ~lost[:k])
        redundant = _redundant(whole[kept].T)
        if (
            redundant.any()
            and not _redundant(x.values[:, kept] - x.values.mean(axis=0)[kept]).any()
        ):
            kept = kept[~redundant]
    # Each set of columns moves to the front in turn, which spares a copy of the controls.
    for at, j in enumerate(kept):
        whole[at] = whole[j]
    for last, what in [(treatments, "regressors"), (instruments, "controls and instruments")]:
        columns = np.r_[kept, last]
        whole[len(kept) : len(columns)] = whole[last]
        check_rank(whole[: len(columns)].T, names[columns].tolist(), what + also)
    return np.delete(names[:k], kept).tolist()


def _float32_noise(series: Array) -> Array:
    """What the effects leave of columns that they explain, had those been stored as single floats.

    That error goes with a column's level, and not with its spread.
    """
    total, count = squares(series), series.shape[1]
    spread = total - series.sum(axis=1) ** 2 / count
    return np.maximum(rounding(series, count), np.minimum(1e-14 * total, 1e-6 * spread))


def _refuse_absorbed(effects: dict[str, IntArray], role: str, names: Array) -> None:
    if names.size:
        remedy = "Remove it" if role == "control" else "Absorb fewer effects"
        raise InputError(
            f"The fixed effects of {listing(effects)} absorb the {role} {listing(names)}: "
            f"it does not vary within them. {remedy}."
        )


def _redundant(x: Array) -> BoolArray:
    """Which columns are combinations of earlier ones, to the precision of single floats."""
    gram = x.T @ x
    size = np.sqrt(gram.diagonal())
    gram /= np.outer(size, size)
    found = np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        found[j] = gram[j, j] < 1e-11
        if not found[j]:
            gram[j:, j:] -= np.outer(gram[j:, j], gram[j, j:] / gram[j, j])
    return found
