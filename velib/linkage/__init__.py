"""Finds the people behind records that share no identifier. Names and addresses go no further than this package."""
