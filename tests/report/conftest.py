import pandas as pd
import pytest

from tests.report.studies import HOSTILE, simulated_people
from tests.support import START, day, registries_of
from velib.pipeline import run_in_memory
from velib.report.release import write_release
from velib.results import read_results, write_results

_STATE = {"full": {"since": "dose1", "by": ["product"]}}
_CURVE = {"vaccine": {"since": "dose1", "by": ["product"], "knots": [20]}}


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """A study of every method with hostile labels and one failure, as read back from its files."""
    folder = tmp_path_factory.mktemp("private folder")
    sheet = [
        (f"{HOSTILE} {n}", 60 + 3 * n, 50 + 2 * n, 75 + 2 * n, 14 + 100 * (n % 2), 30 + 100 * (n % 2)) for n in range(8)
    ]
    columns = ["study", "ve", "ve_lower", "ve_upper", "days_from", "days_to"]
    pd.DataFrame(sheet, columns=columns).to_csv(folder / "sheet.csv", index=False)
    pd.DataFrame({"cases": [200], "vaccinated_cases": [80], "coverage": [0.8]}).to_csv(
        folder / "strata.csv", index=False
    )
    analyses = {
        f"../{HOSTILE}": {"method": "cox", "curves": _CURVE, "adjust": ["region"], "report_days": [30, 60]},
        "rates": {"method": "poisson", "status": _STATE, "subgroups": ["region"], "checks": ["e_value"]},
        "risk": {"method": "kaplan_meier", "status": _STATE, "report_days": [30, 60, 90]},
        "pairs": {"method": "matched", "match_on": ["region"], "seed": 4242, "report_days": [30]},
        "windows": {"method": "poisson", "status": _STATE, "moving": "5 weeks"},
        "pooled": {"method": "meta", "table": str(folder / "sheet.csv"), "windows": ["14-42", "100+"]},
        "screened": {"method": "screening", "table": str(folder / "strata.csv")},
        "broken": {"method": "screening", "table": str(folder / "sheet.csv")},
    }
    keys = {"title": HOSTILE, "period": {"start": START, "end": day(119)}, "age_groups": [18, 50], "analyses": analyses}
    keys["eras"] = {"variant": {"first": START, HOSTILE: day(60)}}
    write_results(run_in_memory(keys, registries_of(simulated_people())), folder / "results")
    return read_results(folder / "results")


@pytest.fixture(scope="session")
def release(results, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out") / "release"
    write_release(results, folder)
    return folder
