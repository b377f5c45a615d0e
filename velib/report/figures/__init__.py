"""The figures, drawn from released tables alone."""
