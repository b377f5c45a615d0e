"""Many simulated populations with a known truth, to measure bias and the coverage of 95% limits."""
