"""One history per person; follow-up and exposure as spells."""
