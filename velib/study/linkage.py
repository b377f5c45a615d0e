"""The `linkage` section."""

from typing import Literal

from pydantic import Field

from velib.study.base import Column, Keys


class Linkage(Keys):
    fields: dict[Column, Literal["name", "date", "code", "text"]] = Field(min_length=1)
