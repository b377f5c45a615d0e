"""Every table and column that may be released, with what it holds. Anything else stays behind."""

from typing import Literal, NamedTuple

KEYS = ("analysis", "subgroup", "window_start", "window_end")
"""Known in every table."""

EXACT_ONLY = {"cells", "census", "pieces", "warnings"}
"""Tables that are left out on purpose: their cells are so fine that they could be set against the released ones."""

_VE = "log_ratio se ve ve_lower ve_upper"
_CRITERIA = "loglik aic bic"


class Known(NamedTuple):
    """Each field lists columns. They are released in the order that they have in the exact table."""

    plain: str
    """Labels, sentences and numbers that say nothing about people."""
    counts: str = ""
    estimates: str = ""
    """Withheld unless enough events are known to be behind them."""
    behind: Literal["row", "fit", "people"] = "row"
    """With `fit`, a row without `events_behind` rests on all the events of its fit. `people` names that column."""


TABLES = {
    "estimates": Known(
        "term group day note studies estimates days_from days_to",
        "events person_days at_risk pairs",
        f"{_VE} pi_lower pi_upper difference difference_se p_vs_baseline p_vs_first_group",
    ),
    "curves": Known("term group day note", "at_risk", _VE),
    "averages": Known("term group day_from day_to note", "", _VE),
    "waning": Known("term group day_from day_to note", "", "log_ratio se fall fall_lower fall_upper p_value"),
    "thresholds": Known("term group level note", "", "day day_lower day_upper"),
    "coefficients": Known("term group level note", "", "log_ratio se", "fit"),
    "hypotheses": Known("test term group df note", "", "statistic p_value log_ratio se", "fit"),
    "fits": Known("parameters converged variance", "", "dispersion", "fit"),
    "models": Known("shape parameters chosen", "", _CRITERIA, "fit"),
    "interval_models": Known("form parameters chosen", "", _CRITERIA, "fit"),
    "intervals": Known("form term group interval day note", "", f"{_VE} gain gain_lower gain_upper"),
    "depletion": Known("term group day start_vaccinated start_unvaccinated note", "", f"naive_ve {_VE}"),
    "tests_left_out": Known("reason", "tests"),
    "window_counts": Known("term group", "events person_days pairs"),
    "differences": Known("day note", "", "difference se difference_lower difference_upper nnv nnv_lower nnv_upper"),
    "balance": Known("attribute level", "", "before after", "people"),
    "sensitivity": Known("check setting term group day note", "tests person_days", f"{_VE} e_value e_value_limit"),
    "heterogeneity": Known("term studies estimates note", "", "sigma_within sigma_between i2_within i2_between"),
    "meta_inputs": Known("row study term group days_from days_to used rule", "", _VE),
    "leave_one_out": Known("left_out term group day note", "", f"{_VE} p_vs_baseline"),
    "checks": Known("check verdict sentence"),
    "truth": Known("term group day log_ratio ve"),
    "quality": Known("registry source rule action", "rows"),
    "linkage_weights": Known("field level m u weight"),
    "linkage_scores": Known("weight_from weight_to", "pairs"),
    "linkage_counts": Known("rule", "count"),
}
