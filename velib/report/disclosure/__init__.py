"""Disclosure control. `gate.control` is the only way from the exact results to anything that is released."""
