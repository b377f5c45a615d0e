"""The keys of each `method`, one module each, listed in its `SPECS`."""
