"""Links Parquet files with Splink 5 on DuckDB, as a baseline. Run by linkage.py, in an environment that has Splink.

Arguments: the files' folder and the set's name. Writes the clusters at each threshold to FOLDER/splink.
"""

import sys
from pathlib import Path

import pandas as pd
import splink.comparison_level_library as cll
import splink.comparison_library as cl
from splink import DuckDBAPI, Linker, SettingsCreator, block_on

THRESHOLDS = (0.5, 0.1, 0.9, 0.99, 0.999, 0.9999, 0.99999, 0.999999)
RECORD = ["registry", "record_id"]


def address() -> object:
    """Street and postcode go together, and would count twice as two comparisons."""
    blank = cll.And(cll.NullLevel("street"), cll.NullLevel("postcode"))
    near = [cll.DamerauLevenshteinLevel("street", edits) for edits in (1, 3)]
    return cl.CustomComparison(
        [blank, cll.ExactMatchLevel("street"), *near, cll.ExactMatchLevel("postcode"), cll.ElseLevel()], "address"
    )


def settings(name: str) -> tuple[list[object], list[tuple[str, ...]], list[tuple[str, ...]]]:
    """Comparisons, blocking rules, and the rules for training."""
    given, born = ("first_name", "dob") if name == "dirty" else ("given_name", "birth_date")
    comparisons = [
        cl.NameComparison(given),
        cl.NameComparison("surname"),
        cl.DateOfBirthComparison(born, input_is_string=True),
    ]
    rules = [(given, "surname"), (given, born), ("surname", born), ("postcode", given), ("postcode", "surname")]
    rules.append(("postcode", born))
    if name == "dirty":
        comparisons += [
            cl.DamerauLevenshteinAtThresholds(column, edits).configure(term_frequency_adjustments=True)
            for column, edits in (("postcode", [1, 2]), ("birth_place", [1]))
        ]
        comparisons += [cl.ExactMatch(c).configure(term_frequency_adjustments=True) for c in ("gender", "occupation")]
        rules += [("birth_place", column) for column in (given, "surname", born, "occupation")]
    else:
        comparisons.append(address())
        rules += [("street", column) for column in (given, "surname", born)]
    return comparisons, rules, [(given, "surname"), (born,)]


def read(folder: Path) -> pd.DataFrame:
    """All registries as one table, in lower case, since Splink leaves cleaning to its user."""
    files = sorted(folder.glob("*.parquet"))
    records = pd.concat((pd.read_parquet(file).assign(registry=file.stem) for file in files), ignore_index=True)
    records = records.drop(columns=["date", "sex"], errors="ignore")
    lower = {column: records[column].str.lower() for column in records.columns.drop(RECORD)}
    return records.assign(**lower, unique_id=records.index)


def main(folder: Path, name: str) -> None:
    records = read(folder)
    comparisons, rules, training = settings(name)
    blocking = [block_on(*rule) for rule in rules]
    model = SettingsCreator("dedupe_only", comparisons=comparisons, blocking_rules_to_generate_predictions=blocking)
    linker = Linker(DuckDBAPI().register(records), model)
    linker.training.estimate_probability_two_random_records_match(
        [block_on(*training[0], training[1][0])], recall=0.3 if name == "dirty" else 0.7
    )
    linker.training.estimate_u_using_random_sampling(max_pairs=1e7)
    for rule in training:
        linker.training.estimate_parameters_using_expectation_maximisation(block_on(*rule))
    pairs = linker.inference.predict(threshold_match_probability=min(THRESHOLDS))
    (folder / "splink").mkdir()
    for threshold in THRESHOLDS:
        clusters = linker.clustering.cluster_pairwise_predictions_at_threshold(pairs, threshold).as_pandas_dataframe()
        clusters[[*RECORD, "cluster_id"]].to_parquet(folder / "splink" / f"{threshold}.parquet")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
