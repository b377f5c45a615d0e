from velib.analyses.output import Output


def data_sets(spec, cohort):
    return [cohort.reader], Output()
