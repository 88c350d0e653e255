"""The kinds of value and the strict sections that our TOML files are made of."""

from typing import Annotated, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

SOC_RANGE_PCT = (-5.0, 105.0)

Number: TypeAlias = Annotated[float, Field(strict=True)]
Positive: TypeAlias = Annotated[Number, Field(gt=0)]
NotNegative: TypeAlias = Annotated[Number, Field(ge=0)]
Volts: TypeAlias = Annotated[Number, Field(gt=0, le=100)]
Celsius: TypeAlias = Annotated[Number, Field(ge=-100, le=125)]
Percent: TypeAlias = Annotated[Number, Field(ge=SOC_RANGE_PCT[0], le=SOC_RANGE_PCT[1])]
Table: TypeAlias = tuple[tuple[NotNegative, ...], ...]


class Section(BaseModel):
    """A frozen group of keys that refuses unknown ones."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
