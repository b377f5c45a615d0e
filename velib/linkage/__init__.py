"""Matching records that share no identifier."""
