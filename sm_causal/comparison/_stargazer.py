"""Our results in the package stargazer."""

from typing import Any

from sm_causal.core._results import BaseResults


def register_stargazer() -> None:
    """
    Let the package stargazer take every fit of this package. Call it once, before ``Stargazer``.

    statsmodels' ``summary_col`` and the package maketables need no such call. Stargazer prints
    names as they are, unless you ask for ``render_latex(escape=True)``.

    Examples
    --------
    >>> import sm_causal as smc
    >>> from stargazer.stargazer import Stargazer
    >>> smc.register_stargazer()
    >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
    >>> latex = Stargazer([fit]).render_latex(escape=True)
    """
    try:
        from stargazer.translators import register_class
    except ImportError:
        raise ImportError("This needs stargazer: run `pip install stargazer`.") from None
    register_class(BaseResults, _model_data)


def _model_data(fit: Any) -> dict[str, Any]:
    bounds = fit.conf_int()
    return {
        "dependent_variable": fit.model.endog_names,
        "cov_names": fit.params.index.to_numpy(),
        "cov_values": fit.params,
        "cov_std_err": fit.bse,
        "p_values": fit.pvalues,
        "conf_int_low_values": bounds[0],
        "conf_int_high_values": bounds[1],
        "nobs": fit.nobs,
        "pseudo_r2": getattr(fit, "prsquared", None),
        "degree_freedom": getattr(fit, "df_model", None),
        "degree_freedom_resid": fit.df_resid,
        **dict.fromkeys(["r2", "r2_adj", "f_statistic", "f_p_value", "resid_std_err"]),
    }
