"""The unit of a price column: its currency, and the factor that makes it per MWh."""

import re

import pandas as pd

from evmarkets.envs.data.table import Table, listed

_CODES = (
    "AUD BAM BGN BRL CAD CHF CNY CZK DKK EUR GBP HRK HUF INR JPY KRW MKD MXN NOK NZD PLN RON RSD "
    "SEK SGD TRY UAH USD ZAR"
)
_CURRENCIES = {code.lower(): code for code in _CODES.split()}
_CURRENCIES |= {"€": "EUR", "euro": "EUR", "euros": "EUR", "eurocent": "EUR", "eurocents": "EUR"}
_CURRENCIES |= {"£": "GBP", "p": "GBP", "pence": "GBP", "$": "USD", "us$": "USD"}
_CURRENCIES |= {"a$": "AUD", "au$": "AUD", "nz$": "NZD", "ca$": "CAD", "r$": "BRL"}
_HUNDREDTHS = {"c", "ct", "cts", "cent", "cents", "eurocent", "eurocents", "¢", "p", "pence"}
_HUNDREDTHS |= {"öre", "øre", "ore", "rp"}
_UNITS_PER_MWH = {"mwh": 1, "mwhr": 1, "kwh": 1000}
_PASS_UNIT = 'Pass the reader option unit, such as "EUR/MWh", "USD/kWh" or "EUR cent/kWh".'


def find_unit(
    table: Table, column: str, chosen: str | None, priced: pd.Series
) -> tuple[str, float]:
    """The currency of the `priced` rows, and the factor from their numbers to that per MWh."""
    notes = [column]
    for name, cells in table.cells[priced].items():
        if str(name).lower() in ("currency", "unit"):
            values = [value for value in cells.str.upper().unique() if value]
            if len(values) > 1:
                raise table.error(
                    f"The prices differ in {name!r}. Pass the reader option "
                    f"where={{{name}={listed(values[:1])}}} with one of: {listed(values)}."
                )
            notes += values
    if chosen is not None:
        currencies, factors = _parse(chosen)
        code = re.fullmatch(r"([A-Z]{3})/[MmKk][Ww][Hh]", chosen)  # Any other ISO 4217 code.
        currencies = currencies or ({code[1]} if code and factors <= {1, 1000} else set())
        if len(currencies) != 1 or len(factors) != 1:
            raise table.error(f"{chosen!r} is not a currency per MWh or kWh. {_PASS_UNIT}")
        return currencies.pop(), factors.pop()
    currencies, factors = _parse(" ".join(notes))
    if not currencies and not factors:
        currencies, factors = _parse(f"{table.title} {column}")
    # A currency column may hold a code that is not listed here.
    currencies |= {
        note for note in notes[1:] if re.fullmatch("[A-Z]{3}", note) and note[1:] != "WH"
    }
    if len(currencies) > 1 or len(factors) > 1:
        raise table.error(f"The file states different units: {listed(notes)}. {_PASS_UNIT}")
    if not currencies or not factors:
        raise table.error(f"{column!r} does not state a currency per MWh or kWh. {_PASS_UNIT}")
    return currencies.pop(), factors.pop()


def names_price_unit(header: str) -> bool:
    """Whether a header holds a currency and an energy, as "Belgien [€/MWh]" does."""
    return all(_parse(header))


def _parse(text: str) -> tuple[set[str], set[float]]:
    """Every currency and every factor that `text` mentions."""
    tokens = set(re.findall(r"[a-z]*\$|[€£¢]|[^\W\d_]+", text.lower()))
    currencies = {_CURRENCIES[token] for token in tokens & _CURRENCIES.keys()}
    if "$" in tokens and len(currencies) > 1 and all(code[-1] == "D" for code in currencies):
        currencies.remove("USD")  # As in "AUD $/MWh".
    if re.search(r"(?i)\b(k|m|1000|100) ?([€£$]|eur|usd|gbp)|/ ?\d", text):
        return currencies, set()  # A multiple such as k€/MWh or EUR/100 kWh.
    divisor = 100 if tokens & _HUNDREDTHS else 1
    return currencies, {_UNITS_PER_MWH[token] / divisor for token in tokens & _UNITS_PER_MWH.keys()}
