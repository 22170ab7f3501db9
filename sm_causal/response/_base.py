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


@strict_keywords
class ResponseResults(PathResults):
    """Responses to the levels of a policy."""

    _record: Record

    @property
    def propensity(self) -> "PropensityResults":
        """The fitted score."""
        return self.model.propensity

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
            ("Response", self._record.response),
            *super()._common_facts(),
        ]
