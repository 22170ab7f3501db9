"""The tests that a fitted score offers."""

from typing import Any

from sm_causal.core._errors import InputError, listing
from sm_causal.core._options import choice, flag, parse_horizons, strict_keywords
from sm_causal.core._results import BaseResults
from sm_causal.core._types import Facts, Seed
from sm_causal.core.data._outcomes import RESPONSES
from sm_causal.core.formula._scope import capture
from sm_causal.propensity._record import Record
from sm_causal.propensity.independence._family import Family
from sm_causal.propensity.independence._inputs import (
    Subject,
    join,
    read_covariates,
    read_responses,
    warn_of_gaps,
)
from sm_causal.propensity.independence._options import check_size, given_columns, read_settings
from sm_causal.propensity.independence._semiparametric import Settings
from sm_causal.propensity.independence._table import PropensityTests

_NO_EFFECT = "Null: given the score's covariates, the policy is independent of the outcome."
_RIGHT_SCORE = "Null: the variable does not predict the policy innovations."


@strict_keywords
class ScoreTests(BaseResults):
    """The test methods of PropensityResults."""

    _record: Record

    def test_sims(
        self, outcomes: Any, horizons: Any, *, response: str = "change", use_correction: bool = True
    ) -> PropensityTests:
        """
        Test whether future outcomes help to predict the policy (Angrist and Kuersteiner 2011).

        For each outcome and horizon the score is fitted again with the outcome as a regressor, on
        the decisions that have it, and with the covariance that this fit uses. The statistic is the
        outcome's signed z. A multinomial score with over two levels gives the outcome several
        coefficients; the statistic is then their chi-squared Wald statistic, with a column ``df``.

        Parameters
        ----------
        outcomes : str, list, Series or DataFrame
            Column names or expressions, or pandas objects, which may have a calendar of their own.
        horizons : int or list of int
            An int H means 1 to H.
        response : {"change", "long_difference", "level", "cumulative"}
            y(t+h) - y(t), y(t+h) - y(t-1), y(t+h), or y(t) + ... + y(t+h).
        use_correction : bool
            Allow for k coefficients per index by a variance factor of n / (n - k), unless the fit's
            covariance has one, and let no lags in the covariance lower the p-value. The statistic
            does not change; False gives the p-value of an ordinary probit or logit program.

        Returns
        -------
        PropensityTests

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> score = smc.OrderedPropensity.from_formula("move ~ lag(move) + infl", data).fit()
        >>> score.test_sims("gdp", [4, 8]).summary_frame()["nobs"].tolist()
        [197, 193]
        """
        self._require_rows("test_sims()")
        subjects = read_responses(
            self._record, outcomes, parse_horizons(horizons), response, capture()
        )
        warn_of_gaps(self._record, subjects)
        facts = [("Response", RESPONSES[response])]
        family = Family(self._record, subjects, "Sims tests", facts, [_NO_EFFECT])
        return family.sims(flag("use_correction", use_correction))

    def test_conditional_independence(
        self,
        outcomes: Any,
        horizons: Any,
        *,
        response: str = "change",
        method: str = "score",
        statistic: str = "cvm",
        direction: str = "up",
        test_function: str = "indicator",
        baseline: Any = None,
        levels: Any = None,
        moment: int | None = None,
        given: Any = None,
        joint: bool = False,
        stop: float = 0.9,
        kernel_order: int = 2,
        use_correction: bool = True,
        reps: int = 999,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> PropensityTests:
        """
        Test whether policy affects future outcomes, with no model for them.

        Angrist and Kuersteiner's (2011) process sums the policy innovations ``1{D = j} - p_j`` over
        the decisions whose outcome is at most v. Without an effect it stays near zero at every v.
        In a panel, rows are independent unless the score was fitted with ``cov_type="cluster"``
        (one bootstrap multiplier per group) or ``"driscoll-kraay"`` (one per date).

        Parameters
        ----------
        outcomes, horizons, response
            As in :meth:`test_sims`.
        method : {"score", "khmaladze", "khmaladze-bootstrap", "raw-bootstrap"}
            "score" flips signs and allows for the estimated score. The others are the paper's ASY,
            BSK and BS.
        statistic : {"cvm", "ks"}
            The mean squared length of the process over the sample, or its largest length.
        direction : {"up", "down", "both"}
            Sum over the outcomes at most v, or at least v. Each depends on the outcome's sign. "both"
            does not: it averages the two "cvm" statistics, or takes the larger "ks". Choose before
            you look. "khmaladze" does not offer "both".
        test_function : {"indicator", "exponential"}
            "exponential" weights the innovations by exp(i v'U), for the standardised outcome U, and
            averages over normal v. It has no direction, and needs the default method and statistic.
        baseline : level, optional
            The level left out: by default 0, or else the most frequent.
        levels : level or list, optional
            The levels whose innovations are tested, such as rises alone. By default all the others.
        moment : int, optional
            Weight the innovations by this power of the outcome, which is not centred, in place of
            the indicator: 1 looks for an effect on the mean.
        given : str, list, Series or DataFrame, optional
            Covariates to add as coordinates, which finds effects that cancel on average.
        joint : bool
            One test with all outcomes and horizons as coordinates. With `given` there may be 20,
            and a test with more than one takes at most 10,000 rows.
        stop : float
            The Khmaladze methods use the rows up to this quantile of the first coordinate.
        kernel_order : {2, 4, 6}
            The order of the kernel in their Rosenblatt transform of several coordinates.
        use_correction : bool
            Multiply the variance of the "score" draws by n / (n - k), for k coefficients per index.
            The Khmaladze methods break ties by `seed`, and scale each transformed innovation by its
            own variance. False gives the paper's forms.
        reps : int
            The number of draws. "khmaladze" simulates its limit at least 10,000 times, and caches it.
        seed : int or Generator
            The source of randomness.
        n_jobs : int
            The number of workers for the bootstraps. The result does not depend on it.
        progress : bool, optional
            Show a progress bar; by default, only on long work.

        Returns
        -------
        PropensityTests

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_policy(400, effect=-1.0)
        >>> score = smc.OrderedPropensity.from_formula("d ~ z1 + z2 + z3", data).fit()
        >>> float(score.test_conditional_independence("y", 2).pvalue["y", 1])
        0.001
        """
        self._require_rows("test_conditional_independence()")
        settings = read_settings(
            self._record,
            self._record.levels.contrasts(baseline, levels)[1],
            use_correction=use_correction,
            method=method,
            statistic=statistic,
            direction=direction,
            test_function=test_function,
            moment=moment,
            stop=stop,
            kernel_order=kernel_order,
            reps=reps,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        subjects = read_responses(
            self._record, outcomes, parse_horizons(horizons), response, capture()
        )
        title, facts = "Conditional independence tests", [("Response", RESPONSES[response])]
        return self._test_processes(subjects, given, joint, settings, title, facts, _NO_EFFECT)

    def test_specification(
        self,
        variables: Any = None,
        *,
        kind: str = "moment",
        baseline: Any = None,
        levels: Any = None,
        joint: bool = False,
        use_correction: bool = True,
        method: str = "score",
        statistic: str = "cvm",
        direction: str = "up",
        test_function: str = "indicator",
        moment: int | None = None,
        given: Any = None,
        stop: float = 0.9,
        kernel_order: int = 2,
        reps: int = 999,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> PropensityTests:
        """
        Test whether variables known at the decision still predict the policy innovations.

        A rejection says that the score omits the variable or has the wrong shape in it. Panels are
        treated as in :meth:`test_conditional_independence`.

        Parameters
        ----------
        variables : str, list, Series or DataFrame, optional
            Names or expressions such as ``"lag(x) ** 2"``, in the score or not. A categorical one
            becomes dummies. By default, the score's own regressors.
        kind : {"moment", "process"}
            "moment" is the chi-squared test of Angrist, Jordà and Kuersteiner (2018) on the products
            of the innovations and the variable, which is not centred. "process" is Angrist and
            Kuersteiner's (2011) test, which also finds nonlinear departures.
        baseline, levels
            As in :meth:`test_conditional_independence`.
        joint : bool
            One test of all the variables together.
        use_correction : bool
            Allow for k coefficients per index by a variance factor of n / (n - k). It changes the
            p-value and not the statistic; False gives the published form of the moment test. For
            the Khmaladze methods, see :meth:`test_conditional_independence`.
        method, statistic, direction, test_function, moment, given, stop, kernel_order
            For ``kind="process"``, as in :meth:`test_conditional_independence`.
        reps, seed, n_jobs, progress
            For ``kind="process"``, as in :meth:`test_conditional_independence`.

        Returns
        -------
        PropensityTests

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_policy(400)
        >>> score = smc.OrderedPropensity.from_formula("d ~ z1 + z2", data).fit()
        >>> bool(score.test_specification("z3").pvalue["z3"] < 0.001)
        True
        """
        self._require_rows("test_specification()")
        choice("kind", kind, ("moment", "process"))
        chosen = self._record.levels.contrasts(baseline, levels)[1]
        subjects = read_covariates(self._record, variables, "variables", capture())
        if not subjects:
            raise InputError("There is no variable to test; name some in variables.")
        if kind == "process":
            settings = read_settings(
                self._record,
                chosen,
                use_correction=use_correction,
                method=method,
                statistic=statistic,
                direction=direction,
                test_function=test_function,
                moment=moment,
                stop=stop,
                kernel_order=kernel_order,
                reps=reps,
                seed=seed,
                n_jobs=n_jobs,
                progress=progress,
            )
            title = "Specification tests: process"
            return self._test_processes(subjects, given, joint, settings, title, [], _RIGHT_SCORE)
        changed = {
            "method": method != "score",
            "statistic": statistic != "cvm",
            "direction": direction != "up",
            "test_function": test_function != "indicator",
            "moment": moment is not None,
            "given": given is not None,
            "stop": stop != 0.9,
            "kernel_order": kernel_order != 2,
        }
        if any(changed.values()):
            names = listing(name for name, differs in changed.items() if differs)
            raise InputError(f"The moment test does not use {names}; add kind='process'.")
        factor = self._record.inflation if flag("use_correction", use_correction) else 1.0
        warn_of_gaps(self._record, subjects)
        subjects = [join(subjects, len(self.params))] if flag("joint", joint) else subjects
        family = Family(self._record, subjects, "Specification tests: moments", [], [_RIGHT_SCORE])
        return family.moments(chosen, factor)

    def _test_processes(
        self,
        subjects: list[Subject],
        given: Any,
        joint: bool,
        settings: Settings,
        title: str,
        facts: Facts,
        null: str,
    ) -> PropensityTests:
        covariates = (
            [] if given is None else read_covariates(self._record, given, "given", capture())
        )
        check_size(subjects, covariates, flag("joint", joint), settings)
        columns = given_columns(covariates, self.nobs)
        warn_of_gaps(self._record, subjects + covariates)
        if covariates:
            facts = [*facts, ("Given", ", ".join(covariate.name for covariate in covariates))]
        subjects = [join(subjects, len(self.params))] if joint else subjects
        return Family(self._record, subjects, title, facts, [null], columns).processes(settings)
