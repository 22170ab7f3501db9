"""What an IV model calls its parts."""

from dataclasses import dataclass

import pandas as pd

from sm_causal.core._types import Facts
from sm_causal.core.storage._stored import Saved


@dataclass(frozen=True)
class Labels(Saved):
    """`regressors` ends with the treatments, and `facts` are the model's lines in a summary."""

    regressors: list[str]
    instruments: list[str]
    facts: Facts
    n_treatments: int = 1

    @property
    def effects(self) -> list[str]:
        """The name of each treatment."""
        return self.regressors[-self.n_treatments :]

    @property
    def slopes(self) -> list[str]:
        """The names of the first-stage coefficients of the problem's linear form."""
        return self.instruments

    def title(self, chosen_by: str) -> str:
        if chosen_by == "full":
            return "Instrumental variables"
        return "Subsample instrumental variables"

    def params(self, method: str) -> list[str]:
        return self.regressors

    def pieces(self, intervals: list[tuple[float, float]], params: pd.Series) -> list[str] | None:
        """What each piece of a robust set stands for, where that needs saying."""
        return None

    def notes(self, method: str, searched: bool) -> list[str]:
        return []
