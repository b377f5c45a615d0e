"""Distributed rows: the few operations that velib asks of Spark."""
