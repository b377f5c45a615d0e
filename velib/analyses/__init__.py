"""One module for each `method`: ask for a summary, fit, return result rows."""
