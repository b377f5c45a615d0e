"""Registries with a known truth, at any size."""
