"""The subsample search and the identification test, against ruptures."""

from functools import partial

import numpy as np

import sm_causal as smc
from tests.benchmarks.case import Race, Scaling

RUPTURES = "ruptures' Dynp, linear cost, jump 1"


def ruptures_peer(data):
    """Date five regimes of at least 5% of the rows in the first stage of `simulate_iv`'s data."""
    import ruptures

    signal = np.column_stack([data["d"], data["z1"], np.ones(len(data))])

    def run():
        # Dynp keeps its partial solutions, so each run needs a new object.
        search = ruptures.Dynp(model="linear", min_size=len(data) // 20, jump=1)
        return search.fit(signal).predict(n_bkps=4)

    return run


def _fit(data, subsample="ols"):
    formula = f"y ~ [d ~ {' + '.join(data.columns[2:])}]"
    return lambda: smc.SubsampleIV.from_formula(formula, data).fit(subsample)


def _exact_search():
    data, _ = smc.datasets.simulate_iv(800)
    return _fit(data), ruptures_peer(data)


def _identification():
    data, _ = smc.datasets.simulate_iv(800)
    return _fit(data)().test_identification, ruptures_peer(data)


def _long(subsample, instruments):
    return lambda n: _fit(smc.datasets.simulate_iv(n, n_instruments=instruments)[0], subsample)


def _long_test(name, **options):
    return lambda n: partial(getattr(_long("ols", 1)(n)(), name), **options)


RACES = [
    Race(
        "search", "Fit with the exact search: T = 800, five regimes", RUPTURES, 40, _exact_search, 3
    ),
    Race(
        "identification",
        "`test_identification`: T = 800, 999 draws",
        RUPTURES,
        4,
        _identification,
        3,
    ),
]

SCALING = [
    Scaling("search-long", '`SubsampleIV.fit("ols")`, one instrument', _long("ols", 1)),
    Scaling("search-long-fgls", '`SubsampleIV.fit("fgls")`, four instruments', _long("fgls", 4)),
    Scaling("search-long-clr", "`test_clr` after a search", _long_test("test_clr")),
    Scaling(
        "identification-long",
        "`test_identification`, 99 draws",
        _long_test("test_identification", reps=99),
    ),
]
