"""The results' doors to tests of whether two estimates of the effect agree."""

from scipy import special

from sm_causal.core._errors import InputError
from sm_causal.core._options import strict_keywords
from sm_causal.core.inference._degrees import degrees
from sm_causal.core.report._hypothesis import HypothesisTest
from sm_causal.core.report._summary import format_number
from sm_causal.instruments._first_stage import first_stage
from sm_causal.instruments._overidentification import hansen_j
from sm_causal.instruments._strength import lewis_mertens
from sm_causal.iv._base import IVState
from sm_causal.iv._estimator import Estimator
from sm_causal.iv._labels import Labels


def _weakness(estimator: Estimator, labels: Labels) -> list[str]:
    if labels.n_treatments > 1:
        g_min, critical = lewis_mertens(estimator.equation(), estimator.options.spec)
        note = "Lewis and Mertens' g_min is below its critical value, which makes this test unreliable."
        return [note] if g_min < critical else []
    stage = first_stage(estimator.equation(), estimator.options.spec, labels.instruments, False)
    if stage.effective_f < stage.effective_f_critical:
        return ["The effective F is below its critical value, which makes this test unreliable."]
    return []


@strict_keywords
class AgreementMethods(IVState):
    """Hansen's J, and the comparison of the weighted fit with the full sample's."""

    def test_overidentification(self) -> HypothesisTest:
        """
        Hansen's (1982) J test that all the instruments point to the same effect.

        It is the criterion of two-step GMM, whose first step is this fit's `method`, under this fit's
        covariance; under "nonrobust" it is Sargan's statistic. Rows that a search chose would
        distort it, so after a search it is that of the weighted fit.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv(n_instruments=3)
        >>> model = smc.SubsampleIV.from_formula("y ~ [d ~ z1 + z2 + z3]", data)
        >>> model.fit("relevance").test_overidentification().df
        2
        """
        estimator = self._estimator_for("test_overidentification()", several=True)
        notes = []
        if estimator.searched:
            estimator = estimator.weighted()
            notes.append("After a search, the test is that of the weighted fit.")
        equation = estimator.equation()
        statistic, pvalue, df, bandwidth = hansen_j(equation, self._spec, estimator.options.method)
        facts = [
            ("Null", "the instruments agree"),
            ("Instruments", str(equation.z.shape[1])),
            ("Rows used", str(len(equation.y))),
            *self._spec.facts(bandwidth),
        ]
        name = "Sargan's" if self.cov_type == "nonrobust" else "Hansen's J"
        title = f"{name} test of overidentification"
        return HypothesisTest(
            statistic, pvalue, df, title, facts, notes + _weakness(estimator, self._labels)
        )

    def test_constant_effect(self) -> HypothesisTest:
        """
        Test that the weighted fit and the full sample estimate the same effect.

        The statistic is their squared difference over its variance, which comes from their joint
        scores; under "relevance" it allows for the noise in the weights, and errs on the safe side.
        A rejection means that the effect differs where the weight lies, or that the instruments are
        invalid in some periods. It is the same test from any fit with the same `scale_weights`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("relevance")
        >>> statistic, pvalue = fit.test_constant_effect()
        """
        weighted = self._estimator_for("test_constant_effect()").weighted()
        if weighted.weights is None:
            raise InputError(
                f"{weighted.source.too_short}, so there is no weighted fit to compare."
            )
        estimates, gap, variance, bandwidth = weighted.gap_from_whole()
        statistic, notes = 0.0, ["The weights are equal, so the two fits are the same."]
        if variance > 0:
            statistic, notes = gap**2 / variance, _weakness(weighted, self._labels)
        df = degrees(self._spec, weighted.source.clock)
        pvalue = special.chdtrc(1, statistic) if df is None else special.fdtrc(1, df, statistic)
        facts = [
            ("Weighted", format_number(estimates[0])),
            ("Full sample", format_number(estimates[1])),
            *self._spec.facts(bandwidth),
        ]
        title = f"Test of a constant effect of {self._effect}"
        counts = 1 if df is None else (1, df)
        return HypothesisTest(statistic, float(pvalue), counts, title, facts, notes)
