"""Vaccine effectiveness and waning curves from national registries."""
