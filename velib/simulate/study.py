"""The study whose model is the one that a scenario's registries were drawn from."""

from typing import Any

from velib.simulate.parameters import Effect, Scenario


def study_keys(scenario: Scenario) -> dict[str, Any]:
    """A study file without `registries`, in plain values that YAML can hold."""
    states, curves = scenario.true_effects()
    strata = ["region"] if scenario.local_waves else []
    waning = {
        "method": "cox",
        "outcome": "infection",
        "recurrent": True,
        "adjust": ["age_group", *(a.name for a in scenario.attributes if a.name not in strata)],
        "strata": strata,
        "status": {state.name: _term(state, is_state=True) for state in states},
        "curves": {curve.name: _term(curve, is_state=False) for curve in curves},
        "report_days": list(scenario.report_days),
    }
    return {
        "title": scenario.title,
        "period": {"start": scenario.start.isoformat(), "end": scenario.end.isoformat()},
        "age_groups": list(scenario.age_groups),
        "eras": {"variant": {name: date.isoformat() for name, date in scenario.eras}} if scenario.eras else {},
        "reinfection_days": scenario.reinfection_days,
        "analyses": {"waning": {key: value for key, value in waning.items() if value}},
    }


def _term(effect: Effect, is_state: bool) -> dict[str, Any]:
    keys: dict[str, Any] = {"since": effect.since}
    if effect.from_day != 1:
        keys["from_day"] = effect.from_day
    if effect.by_product:
        keys["by"] = ["product"]
    if effect.shape == "linear":
        keys |= {"knots": list(effect.days[1:]), "flat": True}
    else:
        keys["shape"] = effect.shape
    if not is_state and effect.shape != "constant" and any(row[0] for row in effect.ve):
        keys["jump"] = True
    return keys
