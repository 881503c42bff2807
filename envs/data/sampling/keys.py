"""The keys that name users' files. A market's scenario inherits those that it has a use for."""

from datetime import date
from pathlib import Path
from typing import Self

from pydantic import model_validator

from evmarkets.envs.core.scenario import Scenario
from evmarkets.envs.core.settings import key
from evmarkets.envs.data.readers.options import ChargingOptions, ReaderOptions

# Keys that do nothing without their file. A market declares the scales that it needs.
_NEEDED_BY = {
    "prices_file": ("prices_options", "prices_day", "prices_scale", "prices_markup_per_kwh"),
    "solar_file": ("solar_options", "solar_scale", "solar_rating_kw"),
    "charging_file": ("charging_options", "charging_day", "charging_scale"),
}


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
    prices_file: Path | None = key(None, "Day-ahead prices to use.", "", "ours")
    prices_options: ReaderOptions = key(ReaderOptions(), "Reader options for it.", "", "ours")
    prices_day: date | None = key(None, "Always use this day of the file.", "", "ours")
    prices_scale: float = key(
        1.0, "Multiply its prices by this, such as an exchange rate.", "", "ours", gt=0, le=1e6
    )

    @property
    def prices_vary(self) -> bool:
        return bool(self.prices_file and not self.prices_day)


class SolarKeys(_FileKeys):
    solar_file: Path | None = key(None, "A solar plant's output to use.", "", "ours")
    solar_options: ReaderOptions = key(ReaderOptions(), "Reader options for it.", "", "ours")


class ChargingKeys(_FileKeys):
    charging_file: Path | None = key(None, "A log of charging sessions to use.", "", "ours")
    charging_options: ChargingOptions = key(ChargingOptions(), "Reader options for it.", "", "ours")
    charging_day: date | None = key(None, "Use only this day's arrivals in the log.", "", "ours")
