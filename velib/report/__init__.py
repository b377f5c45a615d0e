"""Disclosure control, figures and the HTML report."""
