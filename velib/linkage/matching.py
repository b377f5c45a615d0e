"""The steps from records to clusters, in order."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from velib.counts import count
from velib.engine.rows import Rows
from velib.engine.tally import Tally
from velib.linkage.blocking import count_blocks
from velib.linkage.clusters import CROWDS, MAX_IDENTICAL, make_clusters
from velib.linkage.fields import Fields
from velib.linkage.frequencies import DESCRIBED, PLACEHOLDERS, count_values, describe
from velib.linkage.graph import make_graph
from velib.linkage.nodes import Origins
from velib.linkage.pairs import UNBLOCKED, compare_blocks, patterns, survey
from velib.linkage.scoring import Scorer, fit_model, log2_odds_of
from velib.linkage.tables import scores_table, weights_table
from velib.registries.pseudonyms import Key
from velib.study.linkage import Linkage

_WARNINGS = {
    PLACEHOLDERS: "{} records have a name and birth date that very many others have too. These were taken for "
    "placeholders, and the records were linked on their other fields. List placeholders under the source's 'missing'.",
    CROWDS: f"{{}} records are each identical to over {MAX_IDENTICAL:,} others of their source, and were kept apart. "
    "List placeholders under the source's 'missing'.",
    UNBLOCKED: "{} records were compared with no others, because their fields are blank or too common. "
    "Add a field under 'linkage', or raise 'max_block'.",
}


class Matched(NamedTuple):
    members: Rows
    weights: pd.DataFrame
    scores: pd.DataFrame
    counts: dict[str, int]
    warnings: list[str]


def match(nodes: Rows, origins: Origins, spec: Linkage, key: Key) -> Matched:
    fields = Fields.of(spec.fields)
    frequencies = count_values(nodes, int(origins.nodes.sum()), fields, key)
    described = nodes.map_counted(lambda tables, tally: describe(tables, tally, frequencies, fields, key), DESCRIBED)
    nodes = described.rows.keep()
    rules, random = survey(nodes, origins, fields, spec.max_block)
    blocking, counts = count_blocks(nodes, rules, fields, spec.max_block, key)
    pairs, comparing = compare_blocks(nodes, blocking, origins, fields)
    compared = patterns(comparing, fields)
    model = fit_model(compared, random, origins, frequencies, fields)
    scorer = Scorer(model, origins, log2_odds_of(spec.threshold))
    graph = make_graph(pairs, nodes, scorer, fields)
    members, clustering = make_clusters(nodes, graph, scorer, fields, key)

    counted = Tally.total([described.tally(), comparing, clustering])["counts"]
    counts |= dict(zip(counted["rule"], counted["count"].tolist(), strict=True))
    warnings = [text.format(count(counts[rule])) for rule, text in _WARNINGS.items() if counts.get(rule)]
    for name, filled in zip(fields.names, frequencies.filled, strict=False):
        if not filled:
            warnings.append(f"The linkage field '{name}' is blank in every record, or repeats other fields.")
    warnings += _lacking(origins, fields)
    if not fields.personal:
        warnings.append(
            "No linkage field is a given name (kind 'name') or a birth date (kind 'date'), so members of one "
            "household may have been taken for one person."
        )
    if graph.bar > 0:
        warnings.append("Likely pairs chained millions of records, so only the strongest were used. Add a field.")
    if not model.converged:
        warnings.append("The linkage weights did not settle: the fields may be too few to tell people apart.")
    return Matched(members, weights_table((model, compared, fields)), scores_table(graph.tally), counts, warnings)


def _lacking(origins: Origins, fields: Fields) -> list[str]:
    """A column under another name would else weaken a source's links unnoticed."""
    lacks = (origins.filled == 0) & origins.filled.any(axis=0) & (origins.untrusted > 0)[:, None]
    return [
        f"{origins.label(place)}: no record has {' or '.join(fields.names[i] for i in np.flatnonzero(own))}, so it "
        "was linked on less. If the file has such a column, name it under the source's 'columns'."
        for place, own in enumerate(lacks)
        if own.any()
    ]
