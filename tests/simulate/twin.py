"""The hazard of every person on every day, worked out the slow way from the registries and the truth table."""

import numpy as np
import pandas as pd

from velib.simulate.infections import waves
from velib.simulate.people import risk_ages
from velib.simulate.study import study_keys
from velib.simulate.truth import truth

NEVER = 10**6


def frames(scenario, tables):
    """The registries in pandas, with `person` as a row of `people` and `day` counted from the first simulated day."""
    result = {name: table.to_pandas(date_as_object=False) for name, table in tables.items()}
    people = result["people"]
    born, start = people.birth_date.dt, scenario.start
    people["age"] = start.year - born.year - (born.month * 100 + born.day > start.month * 100 + start.day)
    people["age_group"] = np.searchsorted(scenario.age_groups, people.age, side="right") - 1
    for frame in result.values():
        frame["person"] = pd.Index(people.person_id).get_indexer(frame.person_id)
        if "date" in frame:
            frame["day"] = (frame.date - pd.Timestamp(scenario.origin)).dt.days
    result["cases"] = result["tests"].query("result == 'positive'")
    return result


def dose_event(registries, event):
    """The day and product of each person's event, by the rules of the study file."""
    doses = registries["vaccinations"].sort_values(["person", "day"])
    number = doses.groupby("person").cumcount() + 1
    series = np.where(doses.groupby("person")["product"].transform("first") == "Ad26.COV2.S", 1, 2)
    wanted = {"dose1": 1, "dose2": 2, "primary": series, "booster": series + 1, "booster2": series + 2}[event]
    chosen = doses[number == wanted].set_index("person").reindex(registries["people"].index)
    return chosen.day.fillna(NEVER).to_numpy(int), chosen["product"].to_numpy()


def by_day_since(rows, days):
    """A term's log ratio for 0 to `days` − 1 days since its event."""
    if rows.day.isna().all():
        return np.full(days, rows.log_ratio.item())
    return rows.set_index("day").log_ratio.reindex(range(days), fill_value=0).to_numpy()


def expectation(scenario, registries):
    """Person × day: the probability of infection, whether there was one, and masks of the kinds of exposure."""
    people, days = registries["people"], np.arange(scenario.days)
    analysis = study_keys(scenario)["analyses"]["waning"]
    true = truth(scenario).query("outcome == 'infection'")
    log_ratio = np.zeros((len(people), len(days)))
    masks = {}
    for name, term in {**analysis.get("status", {}), **analysis["curves"]}.items():
        if term["since"] == "infection":
            continue
        start, product = dose_event(registries, term["since"])
        since = days - start[:, None]
        for group, rows in true[true.term == name].groupby("group"):
            begun = (since >= term.get("from_day", 1)) & ((product == group) | (group == ""))[:, None]
            below = log_ratio[begun] if name in analysis["curves"] else 0
            log_ratio[begun] = below + by_day_since(rows, len(days))[since[begun]]
            for low, high in ((0, 20), (20, 90), (90, NEVER)):
                masks[f"{name} {group} from {low}"] = begun & (since >= low) & (since < high)

    at_risk, infected = np.ones(log_ratio.shape, bool), np.zeros(log_ratio.shape, bool)
    prior = by_day_since(true[true.term == "prior_infection"], len(days))
    for person, day in zip(registries["cases"].person, registries["cases"].day, strict=True):
        infected[person, day] = True
        at_risk[person, day + 1 : day + scenario.reinfection_days] = False
        log_ratio[person, day + 1 :] += prior[1 : len(days) - day]
    for name in ("death_notices", "deaths"):
        if name in registries:
            at_risk[registries[name].person] &= days <= registries[name].day.to_numpy()[:, None]
    earlier = infected.cumsum(axis=1, dtype=np.int8) - infected
    masks |= {"no infection": earlier == 0, "one infection": earlier == 1, "more infections": earlier > 1}

    ratio = np.interp(risk_ages(scenario)[people.age], *zip(*scenario.age_risk, strict=True))
    for attribute in scenario.attributes:
        ratio *= people[attribute.name].map(dict(zip(attribute.levels, attribute.risk, strict=True))).to_numpy()
    region = pd.Index(scenario.attribute("region").levels).get_indexer(people.region)
    baseline = waves(scenario)[region if scenario.local_waves else 0]
    for column in ("age_group", "sex"):
        masks |= {f"{column} {level}": (people[column] == level).to_numpy()[:, None] for level in set(people[column])}
    masks |= {f"quarter {quarter}": days // 91 == quarter for quarter in set(days // 91)}
    masks["odd regions"] = (region % 2 == 1)[:, None]
    return at_risk * -np.expm1(-baseline * ratio[:, None] * np.exp(log_ratio)), infected, masks


def z_scores(probability, infected, masks):
    """Observed minus expected infections in standard deviations, wherever at least 20 are expected."""
    excess, variance = infected - probability, probability * (1 - probability)
    sums = {name: (excess.sum(where=mask), variance.sum(where=mask)) for name, mask in masks.items()}
    return pd.Series({name: total / spread**0.5 for name, (total, spread) in sums.items() if spread >= 20})
