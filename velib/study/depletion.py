"""The keys of the correction for depletion of susceptibles."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from velib.study.base import Date, Keys, Texts, as_list
from velib.study.sources import Source, SourceKeys


class InfectionsPerCase(Keys):
    """Infections for each reported case, with 95% limits if it is uncertain."""

    mean: float = Field(ge=1)
    lower: float | None = Field(None, gt=0)
    upper: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _number_is_mean(cls, raw: Any) -> Any:
        return raw if isinstance(raw, dict | cls) else {"mean": raw}

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if (self.lower is None) != (self.upper is None):
            raise ValueError("give both 'lower' and 'upper', or neither.")
        if self.lower is not None and self.upper is not None and not self.lower <= self.mean <= self.upper:
            raise ValueError("'mean' must lie between 'lower' and 'upper'.")
        return self


class Depletion(Keys):
    infections_per_case: InfectionsPerCase
    infections_per_case_vaccinated: InfectionsPerCase | None = None
    incidence: Source | None = None
    date: Date | None = None
    terms: Texts = ()
    starts: Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...], BeforeValidator(as_list)] = (1.0, 0.9, 0.8)

    def tables(self) -> list[SourceKeys]:
        return [self.incidence] if self.incidence else []
