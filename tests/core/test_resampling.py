import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal

from sm_causal.core.inference._resampling import parallel_map, simulate, simulated_pvalue


def draw(rng, size):
    return rng.normal(size=size)


def test_draws_depend_on_the_seed_and_not_on_the_workers():
    serial = simulate(draw, 25, batch=4)
    with parallel_config("threading"):
        assert_array_equal(simulate(draw, 25, batch=4, n_jobs=2), serial)
    assert len(set(serial)) == 25
    assert not np.isin(simulate(draw, 25, batch=4, seed=1), serial).any()


def test_a_generator_is_advanced():
    rng = np.random.default_rng(0)
    first, second = (simulate(draw, 3, batch=4, seed=rng) for _ in range(2))
    assert_array_equal(simulate(draw, 3, batch=4, seed=np.random.default_rng(0)), first)
    assert not np.isin(first, second).any()


def test_the_bar_shows_when_asked_and_not_on_short_work(capsys):
    simulate(draw, 8, batch=4, label="Drawing")
    assert not capsys.readouterr().err
    simulate(draw, 8, batch=4, label="Drawing", progress=True)
    assert "Drawing" in capsys.readouterr().err


def test_ties_count_as_exceedances():
    assert_allclose(simulated_pvalue(0.1 + 0.2, np.array([0.3, 0.1, 0.9])), 3 / 4)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_every_joblib_backend_keeps_the_order(backend):
    with parallel_config(backend):
        assert parallel_map(abs, range(-5, 0), n_jobs=2) == [5, 4, 3, 2, 1]
