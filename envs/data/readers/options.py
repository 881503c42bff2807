"""Options that settle what a table reader cannot tell from the file alone."""

from typing import Annotated, Literal

from pydantic import Field

from evmarkets.envs.core.settings import Settings

# TOML hands over `where = {PTID = 61757}` as a number, and cells are compared as text.
_Cell = Annotated[str, Field(coerce_numbers_to_str=True)]


class TableOptions(Settings):
    """Every option overrides something that the reader otherwise finds by itself."""

    time_column: str | None = Field(None, description="Header of the column of times.")
    value_column: str | None = Field(None, description="Header of the column of values.")
    unit: str | None = Field(None, description="Unit of the values, such as EUR/MWh.")
    where: dict[str, _Cell] = Field({}, description="Keep only rows with these column values.")
    timezone: str | None = Field(None, description="IANA zone whose clock defines the days.")
    day_first: bool | None = Field(None, description="Whether 01/02 is the first of February.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")


class ReaderOptions(TableOptions):
    """For a series of prices or of solar output."""

    stamps: Literal["start", "end"] | None = Field(
        None, description="Which end of its interval a single time marks."
    )


class ChargingOptions(TableOptions):
    """For a log of sessions: `time_column` holds the arrivals and `value_column` the energy."""

    departure_column: str | None = Field(
        None, description="Header of the column of departures, or of the lengths of stay."
    )
