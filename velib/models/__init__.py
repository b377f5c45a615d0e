"""Estimators: arrays in, frozen result out."""
