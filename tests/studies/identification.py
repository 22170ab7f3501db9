"""Size and power of the test of identification failure."""

import numpy as np
from scipy import signal, stats

from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import long_run
from sm_causal.datasets import simulate_iv
from sm_causal.instruments.identification._bootstrap import bootstrap_identification
from sm_causal.instruments.search import Limits
from tests.studies.study import SIZE, Quick, Study
from tests.studies.weights import garch_scale

SHARES = (0.6, 0.7, 0.8, 0.9, 1.0)
REPS = 99


def event_days(rng, nobs, strength, volatile):
    """The event dummy, and the squared change in a rate that has an extra shock on those days."""
    events = np.arange(nobs) % 11 == 5
    change = rng.standard_normal(nobs)
    if volatile:
        change[nobs // 4 : nobs // 4 + 2 * nobs // 5] *= 3
    change += events * strength * rng.standard_normal(nobs)
    change -= np.where(events, change[events].mean(), change[~events].mean())
    return events, change**2


def wald_pvalue(z, d):
    """The usual HAC test of the first stage, on all rows."""
    residuals = d - z @ np.linalg.lstsq(z, d, rcond=None)[0]
    variance, _ = long_run(z * residuals[:, None], Clock.rows(len(d)), CovSpec())
    return stats.chi2.sf(d @ z @ np.linalg.solve(variance, d @ z), z.shape[1])


def draw(rng, T, design, instruments=1, strength=0):
    keep = events = None
    if design.startswith("events"):
        events, d = event_days(rng, T, strength, volatile="volatile" in design)
        z, keep = events[:, None].astype(float), events
    else:
        variant = design.split(",")[0]
        data, _ = simulate_iv(
            T, strength=strength, n_instruments=instruments, variant=variant, seed=rng
        )
        z, d = data.to_numpy()[:, 2:], data["d"].to_numpy()
        if "keep" in design:
            keep = np.arange(T) // (T // 5) == 2
    z, d = z - z.mean(axis=0), d - d.mean()
    test = bootstrap_identification(
        z, d, Limits(), keep, SHARES, events=events, reps=REPS, seed=rng, progress=False
    )
    return {
        "overall": test.pvalue <= 0.05,
        "share 0.6": test.pvalues[0] <= 0.05,
        "share 1": test.pvalues[-1] <= 0.05,
        "full-sample F": wald_pvalue(z, d) <= 0.05,
    }


def persistent(x, root):
    """A stationary autoregression with the variance of x, down the rows."""
    shocks = np.concatenate([x[:1], x[1:] * np.sqrt(1 - root**2)])
    return signal.lfilter([1], [1, -root], shocks, axis=0)


def hard_design(rng, T, instrument, errors):
    """Irrelevant instruments and a treatment, each described by words separated by commas."""
    t, z, d = np.arange(T), rng.standard_normal((T, 8)), rng.standard_normal(T)
    z = z if "eight" in instrument else z[:, :1]
    if "AR " in instrument:
        z = persistent(z, float(instrument.split()[-1]))
    if "AR " in errors:
        d = persistent(d, float(errors.split()[-1]))
    if "dummy" in instrument:
        z = 1.0 * (t % 20 == 3)[:, None]
    if "sparse" in instrument:
        z = np.abs(z) * (t % 10 == 3)[:, None]
    if "skewed" in instrument:
        z = np.exp(z)
    if "fat" in instrument:
        z = rng.standard_t(3, z.shape)
    if "fat" in errors:
        d = rng.standard_t(3, T)
    if "skewed" in errors:
        d = (d**2 - 1) / np.sqrt(2)
    if "binary" in errors:
        d = 1.0 * (d > 1.28)
    if "break" in errors:
        d = d * np.where(t >= 0.7 * T, 4, 1)
    if "break" in instrument:
        z = z * np.where(t >= 0.7 * T, 4, 1)[:, None]
    if "GARCH" in errors:
        size = garch_scale((z[:, 0] + d) / np.sqrt(2))
        z, d = z * size[:, None], d * size
    if "tripled" in errors:
        d = d * (1 + 2 * z[:, 0])
    return z - z.mean(axis=0), d - d.mean()


def draw_stress(rng, T, instrument, errors, n_regimes=None):
    z, d = hard_design(rng, T, instrument, errors)
    test = bootstrap_identification(
        z, d, Limits(n_regimes=n_regimes), None, (0.6, 0.7, 0.8, 1.0) if n_regimes else SHARES,
        reps=REPS, seed=rng, progress=False,
    )  # fmt: skip
    rejected, warned = test.pvalue <= 0.05, test.cells.persistent
    return {"size": rejected, "warned": warned, "rejected with no warning": rejected and not warned}


def cells(*designs):
    keys = ("design", "instruments", "strength")
    return [{"T": T, **dict(zip(keys, design))} for T in (200, 800) for design in designs]


STUDIES = [
    Study(
        name="identification-size",
        title="Test of identification failure: size",
        method="""
        Rejection rates of `test_identification` at 5% when the instruments are irrelevant, with
        the default limits and 99 bootstrap draws. "overall" is the test to report; the next two
        columns are single rows of its table, and the last is the usual HAC F test on all rows, without
        the floor and the factor that a fit's own F has.
        The designs are the variants of `simulate_iv` ("reversed" equals "iid" under this null).
        "keep" forbids dropping the middle fifth. "events" is the first stage of
        `HeteroskedasticIV`: every 11th row is an event, and the treatment is a squared normal
        change, which "volatile" triples in 40% of the sample.
        """,
        draw=draw,
        cells=cells(
            ("iid", 1),
            ("ar", 1),
            ("volatile", 1),
            ("volatile, keep", 1),
            ("iid", 4),
            ("ar", 4),
            ("events", 1),
            ("events, volatile", 1),
        ),
        quick=[
            Quick({"T": 200, "design": "ar"}, 100, {"overall": (0, 0.12), "share 0.6": (0, 0.12)}),
            Quick({"T": 200, "design": "events, volatile"}, 150, {"overall": (0.005, 0.11)}),
        ],
        target=lambda cell, measure: SIZE if measure == "overall" else None,
    ),
    Study(
        name="identification-power",
        title="Test of identification failure: power",
        method="""
        The same tests and designs, with instruments that are relevant in 60% of the sample.
        Strength is that of `simulate_iv`; for "events" it is the standard deviation of the extra
        shock on all event days. The F test's rates are not corrected for its size.
        """,
        draw=draw,
        cells=cells(
            ("iid", 1, 4),
            ("ar", 1, 4),
            ("volatile", 1, 4),
            ("reversed", 1, 6),
            ("iid", 4, 2.5),
            ("reversed", 4, 4),
            ("events", 1, 1),
            ("events, volatile", 1, 1),
        ),
        quick=[
            Quick(
                {"T": 200, "design": "reversed", "strength": 12},
                40,
                {"overall": (0.5, 1), "share 1": (0, 0.3)},
            )
        ],
        draws=1000,
        notes="""
        The search gains where the first stage changes sign or a stretch is noisy. In the "iid" and
        "ar" designs the full-sample tests win, since they do not pay for searching.
        """,
    ),
    Study(
        name="stress-identification",
        title="Stress: test of identification failure",
        method="""
        Rejection rates of the overall test at 5% with irrelevant instruments and 99 draws. "dummy"
        is on in every 20th row, and "sparse" is half-normal in every 10th. Skewed errors are
        chi-squared with 1 degree of freedom, a skewed instrument is log-normal, and fat tails are
        Student's with 3. "break" multiplies the last 30% of the rows by 4, and "tripled" the rows
        with the dummy on by 3. Under "GARCH" both share a volatility that they drive. The warning is
        that of persistent scores.
        """,
        draw=draw_stress,
        cells=[
            *(
                {"T": T, "instrument": instrument, "errors": errors}
                for T, instrument, errors in [
                    (400, "dummy", "skewed"),
                    (400, "dummy", "skewed, tripled"),
                    (400, "dummy", "binary"),
                    (200, "sparse", "skewed, break"),
                    (200, "skewed, AR 0.8", "skewed, AR 0.8"),
                    (200, "fat tails", "fat tails"),
                    (200, "break", "break"),
                    (100, "eight", "normal"),
                    (200, "AR 0.8", "AR 0.8"),
                    (200, "AR 0.97", "AR 0.97"),
                    (800, "GARCH", "GARCH"),
                ]
            ),
            {"T": 200, "instrument": "normal", "errors": "break", "n_regimes": 3},
        ],
        quick=[
            Quick({"T": 400, "instrument": "dummy", "errors": "skewed"}, 150, {"size": (0.01, 0.1)})
        ],
        target=lambda cell, measure: None if measure == "warned" else (0, 0.075),
        notes="""
        The one miss has both series near a unit root, and is warned of in 99% of the draws.
        """,
    ),
]
