"""Checks on the options of the process tests, made before any work is done."""

from dataclasses import replace

import numpy as np

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._limits import MAX_CELLS, check_limit
from sm_causal.core._options import choice, flag, integer, number
from sm_causal.core._types import Array, Seed
from sm_causal.core.inference._resampling import check_reps, parallel_map, seed_sequence
from sm_causal.propensity._record import Record
from sm_causal.propensity.independence._exponential import NODES
from sm_causal.propensity.independence._inputs import Subject
from sm_causal.propensity.independence._process import STATISTICS
from sm_causal.propensity.independence._semiparametric import (
    DIRECTIONS,
    METHODS,
    TEST_FUNCTIONS,
    Settings,
)

MAX_COORDINATES = 20
MAX_JOINT_ROWS = 10_000


def read_settings(
    fit: Record,
    chosen: list[int],
    *,
    use_correction: bool,
    method: str,
    statistic: str,
    direction: str,
    test_function: str,
    moment: int | None,
    stop: float,
    kernel_order: int,
    reps: int,
    seed: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Settings:
    """The options that both process tests take."""
    corrected = flag("use_correction", use_correction)
    flips_signs = method == "score" or (method, direction) == ("khmaladze-bootstrap", "both")
    if integer("kernel_order", kernel_order) not in (2, 4, 6):
        raise InputError(f"kernel_order must be 2, 4 or 6, not {kernel_order!r}.")
    # The asymptotic method reads a cached table, and would otherwise leave n_jobs unchecked.
    parallel_map(id, [], n_jobs=n_jobs, progress=False)
    settings = Settings(
        method=choice("method", method, METHODS),
        statistic=choice("statistic", statistic, STATISTICS),
        direction=choice("direction", direction, DIRECTIONS),
        test_function=choice("test_function", test_function, TEST_FUNCTIONS),
        chosen=chosen,
        moment=None if moment is None else integer("moment", moment, 1),
        stop=number("stop", stop, 0, 1, "(]"),
        kernel_order=int(kernel_order),
        corrected=corrected,
        inflation=fit.inflation if corrected and flips_signs else 1.0,
        clusters=fit.clusters,
        reps=check_reps(reps),
        seed=int(seed_sequence(seed).generate_state(1, np.uint64)[0]),
        n_jobs=n_jobs,
        progress=None if progress is None else flag("progress", progress),
    )
    if settings.transformed and moment is not None:
        raise InputError(
            f"moment= has no limit law under method={method!r}. Use method='score' or "
            "'raw-bootstrap'."
        )
    if settings.transformed and fit.spec.by_unit is not None:
        warn(
            f"method={method!r} needs independent policy innovations, but the groups share shocks, "
            "so its p-values may be far too small. Use method='score'."
        )
        settings = replace(settings, clusters=None)
    if settings.transformed and settings.clusters is not None:
        raise InputError(
            f"method={method!r} needs independent policy innovations, but the score was fitted with "
            f"cov_type={fit.spec.cov_type!r}. Use method='score', or fit with the default covariance."
        )
    if (method, direction) == ("khmaladze", "both"):
        raise InputError(
            "direction='both' has no limit law under method='khmaladze', which offers 'up' and "
            "'down'. For 'both', use method='score', 'khmaladze-bootstrap' or 'raw-bootstrap'."
        )
    others = {
        "method": (method, "score"),
        "statistic": (statistic, "cvm"),
        "direction": (direction, "up"),
    }
    changed = [f"{name}={value!r}" for name, (value, offered) in others.items() if value != offered]
    if test_function == "exponential" and changed:
        raise InputError(
            f"test_function='exponential' is not offered with {' or '.join(changed)}. It takes "
            "method='score' and statistic='cvm', and has no direction, so leave that at 'up'. "
            "The other choices go with test_function='indicator'."
        )
    return settings


def check_size(
    subjects: list[Subject], given: list[Subject], joint: bool, settings: Settings
) -> None:
    """Refuse a family of process tests that is too large to run, or has nothing to sweep."""
    plain = (settings.direction, settings.test_function) == ("up", "indicator")
    if settings.moment is not None and not given and not plain:
        raise InputError(
            "With moment=, direction and test_function apply to the covariates in given, and there "
            "are none. Name some, or keep direction='up' and test_function='indicator'."
        )
    tested, tests = (len(subjects), 1) if joint else (1, len(subjects))
    remedy = "Test fewer variables, outcomes or horizons together."
    check_limit(tested + len(given), MAX_COORDINATES, "coordinates in one joint test", remedy)
    if len(given) + tested * (settings.moment is None) > 1:
        rows = max(len(subject.rows()) for subject in subjects)
        remedy = "A test with one coordinate has no such limit."
        check_limit(rows, MAX_JOINT_ROWS, "rows in a joint test, which compares all pairs", remedy)
    check_limit(2 * tests * settings.reps, MAX_CELLS, "cells of tests by draws", "Lower reps.")
    per_row = 3 + 2 * len(settings.chosen) + len(given)
    per_row += 2 * NODES * (settings.test_function == "exponential")
    cells = tests * len(DIRECTIONS[settings.direction]) * len(subjects[0].values) * per_row
    check_limit(cells, MAX_CELLS, "cells of tests by rows", "Ask for fewer at a time.")


def given_columns(given: list[Subject], nobs: int) -> Array:
    """The conditioning covariates side by side, each of which must vary."""
    flat = [item.name for item in given if len(np.unique(item.values[item.rows()])) < 2]
    if flat:
        raise InputError(
            f"In given, {listing(flat)} is constant or absent on the sample. Remove it."
        )
    return np.hstack([np.zeros((nobs, 0)), *(item.values for item in given)])
