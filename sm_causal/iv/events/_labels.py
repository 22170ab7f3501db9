"""What a model of event days calls its parts, and the notes under its summary."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sm_causal.iv._labels import Labels


@dataclass(frozen=True)
class EventLabels(Labels):
    """With `keeps_every_event`, the estimate after a search keeps those in dropped stretches too."""

    keeps_every_event: bool = False

    @property
    def slopes(self) -> list[str]:
        return ["variance gap"]

    def title(self, chosen_by: str) -> str:
        return "Identification through heteroskedasticity"

    def params(self, method: str) -> list[str]:
        if method != "gmm":
            return self.effects
        return [*self.effects, "feedback_" if "feedback" in self.effects else "feedback"]

    def pieces(self, intervals: list[tuple[float, float]], params: pd.Series) -> list[str] | None:
        """Under GMM, which solution each piece holds; two rays are one piece, joined at infinity."""
        if len(params) == 1:
            return None
        effect, feedback = params
        swapped = 1 / feedback if feedback else np.inf
        holds = np.array([[low <= x <= high for x in (effect, swapped)] for low, high in intervals])
        if intervals and intervals[0][0] == -np.inf and intervals[-1][1] == np.inf:
            holds[[0, -1]] = holds[0] | holds[-1]
        names = ["(neither solution)", "(effect)", "(shocks swapped)", "(both solutions)"]
        return [names[first + 2 * second] for first, second in holds.astype(int)]

    def notes(self, method: str, searched: bool) -> list[str]:
        notes = ["Standard errors use the one-column instrument, and robust tests the event dummy."]
        if method == "gmm":
            notes = [
                "The treatment's shock is the one whose variance rises more on event days. The robust "
                "set also holds the solution with the shocks swapped, 1 / feedback. The F statistics "
                "describe 2SLS, and not GMM."
            ]
        if self.keeps_every_event and searched:
            notes.append(
                "keep_events=True keeps the events inside dropped stretches without their control "
                "days. If those stretches are volatile, 2SLS has a bias that no sample size removes."
            )
        return notes
