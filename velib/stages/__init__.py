"""The stages of a run: ingest, cohorts, analyse and report. Each skips what has not changed."""
