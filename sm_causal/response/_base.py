"""What unrestricted and restricted weighted responses share."""

from typing import TYPE_CHECKING, Any, NoReturn

from sm_causal.core._errors import InputError
from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Facts
from sm_causal.paths._model import NO_PREDICTION
from sm_causal.paths._results import PathResults
from sm_causal.response._record import Record

if TYPE_CHECKING:
    from sm_causal.propensity import PropensityResults

_ESTIMANDS = {
    "all": "all periods",
    "treated": "effect on the treated",
    "overlap": "overlap-weighted",
}
_WHOSE = {
    "all": "",
    "treated": "on average over the periods that had each level (the effect on the treated)",
    "overlap": "in the periods when both choices were likely (overlap weights)",
}


@strict_keywords
class ResponseResults(PathResults):
    """Responses to the levels of a policy."""

    _record: Record

    @property
    def propensity(self) -> "PropensityResults":
        """The fitted score."""
        return self.model.propensity

    @property
    def estimand(self) -> str:
        """Whose effect it is: "all" periods', that on the "treated", or that of "overlap" weights."""
        weighting = self._record.weighting
        return "overlap" if weighting.method == "overlap" else weighting.estimand

    @property
    def _whose(self) -> str:
        """For a table's notes; nothing if the effect is the average over all periods."""
        return _WHOSE[self.estimand]

    def predict(self, exog: Any = None) -> NoReturn:
        """
        Not available: weighting has no model of the outcome. Use ``propensity.predict``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> probabilities = fit.propensity.predict(data)
        """
        raise InputError(
            f"{NO_PREDICTION}, and propensity.predict gives the policy's probabilities."
        )

    def _sample_facts(self) -> Facts:
        return self._record.facts

    def _common_facts(self) -> Facts:
        return [
            ("Policy", self._layout.treatment),
            ("Baseline", self._layout.baseline),
            ("Estimand", _ESTIMANDS[self.estimand]),
            ("Response", self._record.response),
            *super()._common_facts(),
        ]
