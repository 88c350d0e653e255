"""The kinds of value and the strict sections that our TOML files are made of."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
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


def significant(values: ArrayLike, digits: int) -> Any:
    """A number or nested lists of them, rounded to as many digits as a file should show."""
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values).tolist()
