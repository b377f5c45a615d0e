"""The effects that a scenario's registries were drawn from."""

import numpy as np
import pandas as pd

from velib.simulate.parameters import Scenario


def truth(scenario: Scenario) -> pd.DataFrame:
    """Each term on each day since its event; a constant one has one row, with `day` empty.

    Outcomes that follow an infection are meant as `dated: infection`. Planted biases do not change the truth.
    """
    states, curves = scenario.true_effects()
    ratios = {"infection": 1.0, **{name: s.vaccinated_ratio for name, s in scenario.severities().items()}}
    parts = []
    for outcome in (*ratios, "other_death"):
        for effect in states + curves:
            first = max(effect.from_day, scenario.reinfection_days if effect.since == "infection" else 0)
            constant = effect.shape == "constant"
            days = np.arange(first, first + 1 if constant else scenario.days)
            values = effect.log_ratios(days)
            if outcome == "other_death":
                values = np.zeros_like(values)
            elif effect in scenario.milder_under():
                values = values + np.log(ratios[outcome])
            groups = [product.name for product in scenario.products] if effect.by_product else [""]
            day = pd.array([None] if constant else days, "Int64")
            for group, log_ratio in zip(groups, values, strict=True):
                labels = {"outcome": outcome, "term": effect.name, "group": group}
                parts.append(pd.DataFrame({**labels, "day": day, "log_ratio": log_ratio, "ve": 1 - np.exp(log_ratio)}))
    return pd.concat(parts, ignore_index=True)
