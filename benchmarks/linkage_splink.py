"""Links a Parquet file with Splink 5 on DuckDB, as a baseline. Run by linkage.py, in an environment that has Splink.

Arguments: the file, the set's name, and the file for the clusters at each threshold. Prints the seconds taken.
"""

import sys
import time

import pandas as pd
import splink.comparison_library as cl
from splink import DuckDBAPI, Linker, SettingsCreator, block_on

THRESHOLDS = (0.5, 0.9, 0.99, 0.999, 0.9999, 0.99999)


def settings(name: str) -> tuple[list[object], list[tuple[str, ...]], list[tuple[str, ...]]]:
    """Comparisons, blocking rules, and the rules for training."""
    given, born = ("first_name", "dob") if name == "dirty" else ("given_name", "birth_date")
    comparisons = [
        cl.NameComparison(given),
        cl.NameComparison("surname"),
        cl.DateOfBirthComparison(born, input_is_string=True),
        cl.DamerauLevenshteinAtThresholds("postcode", [1, 2]).configure(term_frequency_adjustments=True),
    ]
    rules = [(given, "surname"), (given, born), ("surname", born), ("postcode", given), ("postcode", "surname")]
    rules.append(("postcode", born))
    if name == "dirty":
        comparisons.append(
            cl.DamerauLevenshteinAtThresholds("birth_place", [1]).configure(term_frequency_adjustments=True)
        )
        comparisons += [cl.ExactMatch(c).configure(term_frequency_adjustments=True) for c in ("gender", "occupation")]
        rules += [("birth_place", column) for column in (given, "surname", born, "occupation")]
    else:
        comparisons.append(
            cl.DamerauLevenshteinAtThresholds("street", [1, 3]).configure(term_frequency_adjustments=True)
        )
        rules += [("street", column) for column in (given, "surname", born)]
    return comparisons, rules, [(given, "surname"), (born, "postcode")]


def main(path: str, name: str, out: str) -> None:
    records = pd.read_parquet(path)
    start = time.perf_counter()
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
    found = {}
    for threshold in THRESHOLDS:
        clusters = linker.clustering.cluster_pairwise_predictions_at_threshold(pairs, threshold).as_pandas_dataframe()
        found[str(threshold)] = clusters.set_index("unique_id")["cluster_id"]
        if threshold == THRESHOLDS[0]:
            print(time.perf_counter() - start)
    pd.DataFrame(found).sort_index().to_parquet(out)


if __name__ == "__main__":
    main(*sys.argv[1:])
