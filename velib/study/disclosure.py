"""The `disclosure` section."""

from pydantic import Field

from velib.study.base import Keys


class Disclosure(Keys):
    redact_up_to: int = Field(7, ge=0)
    round_to: int = Field(5, ge=1)
    min_events: int | None = Field(None, ge=0)
    """The fewest events on which a released estimate may rest. By default, the smallest count that is not redacted."""
