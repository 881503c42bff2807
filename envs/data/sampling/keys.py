"""The keys that name users' files. A market's scenario inherits those that it has a use for."""

from datetime import date
from typing import Annotated, Any, Self

from pydantic import (
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationInfo,
    model_validator,
)

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.scenario import Scenario
from evmarkets.envs.core.settings import key
from evmarkets.envs.core.sources import Source
from evmarkets.envs.data.readers.options import ChargingOptions, ReaderOptions
from evmarkets.envs.data.sampling.inputs import Input, input_of

# Keys that do nothing without their file. A market declares the scales that it needs.
_NEEDED_BY = {
    "prices_file": ("prices_options", "prices_day", "prices_scale", "prices_markup_per_kwh"),
    "solar_file": ("solar_options", "solar_scale", "solar_rating_kw"),
    "charging_file": ("charging_options", "charging_day", "charging_scale"),
}


def _checked(value: Any, info: ValidationInfo) -> Input | None:
    try:
        return (
            None if value is None else input_of(str(info.field_name).removesuffix("_file"), value)
        )
    except InputError as error:
        raise ValueError(str(error).removesuffix(".")) from None


def _dumped(value: Input | None, info: SerializationInfo) -> Any:
    if value is None or not info.mode_is_json():
        return value
    return value.recorded if isinstance(value, Source) else str(value)


_File = Annotated[Input | None, PlainValidator(_checked), PlainSerializer(_dumped)]


class _FileKeys(Scenario):
    @model_validator(mode="after")
    def _files_are_given(self) -> Self:
        fields = type(self).model_fields
        for file, needing in _NEEDED_BY.items():
            names = [name for name in needing if name in fields]
            changed = any(getattr(self, name) != fields[name].default for name in names)
            if changed and getattr(self, file) is None:
                raise ValueError(f"{', '.join(names[:-1])} and {names[-1]} need a {file}")
        return self


class PriceKeys(_FileKeys):
    prices_file: _File = key(None, "Day-ahead prices to use.", "", "ours")
    prices_options: ReaderOptions = key(ReaderOptions(), "Reader options for it.", "", "ours")
    prices_day: date | None = key(None, "Always use this day of the file.", "", "ours")
    prices_scale: float = key(
        1.0, "Multiply its prices by this, such as an exchange rate.", "", "ours", gt=0, le=1e6
    )

    @property
    def prices_vary(self) -> bool:
        return bool(self.prices_file and not self.prices_day)


class SolarKeys(_FileKeys):
    solar_file: _File = key(None, "A solar plant's output to use.", "", "ours")
    solar_options: ReaderOptions = key(ReaderOptions(), "Reader options for it.", "", "ours")


class ChargingKeys(_FileKeys):
    charging_file: _File = key(None, "A log of charging sessions to use.", "", "ours")
    charging_options: ChargingOptions = key(ChargingOptions(), "Reader options for it.", "", "ours")
    charging_day: date | None = key(None, "Use only this day's arrivals in the log.", "", "ours")
