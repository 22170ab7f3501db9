"""Fit the three models on US macroeconomic data, print their summaries and save a figure."""

import argparse
import importlib.util
import warnings
from typing import Any

import sm_causal as smc


def _save_figure(responses: Any, iv: Any, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 9), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(2, 1)).flat
    responses.plot(fig=top)
    iv.plot_subsample(ax=bottom.subplots())
    figure.savefig(path, dpi=110)


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m sm_causal", description=__doc__)
    parser.add_argument("--figure", default="sm_causal.png", help="where to save the figure")
    path = parser.parse_args().figure
    warnings.formatwarning = lambda message, *args, **kwargs: f"Warning: {message}\n"

    policy = smc.datasets.load_policy()
    score = smc.OrderedPropensity.from_formula(
        "move ~ lag(move) + lag(infl) + lag(diff(unemp))", policy
    ).fit()
    print(score.summary(), end="\n\n")
    print(score.test_conditional_independence("gdp + unemp", [2, 4, 8]).summary(), end="\n\n")

    responses = smc.IPWImpulseResponse.from_formula(
        "gdp + unemp ~ move", policy, propensity=score, horizons=8
    ).fit("aipw")
    print(responses.summary(), end="\n\n")

    iv = smc.SubsampleIV.from_formula("dc ~ [r ~ z1]", smc.datasets.load_euler()).fit("relevance")
    print(iv.summary(), end="\n\n")

    if importlib.util.find_spec("matplotlib") is None:
        print("No figure was drawn: install matplotlib to get one.")
        return
    try:
        _save_figure(responses, iv, path)
    except (OSError, ValueError) as error:
        parser.exit(1, f"The figure could not be saved to {path}: {error}\n")
    print(f"Saved the figure to {path}.")


if __name__ == "__main__":
    _main()
