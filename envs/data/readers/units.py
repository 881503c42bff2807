"""The unit of a price column: its currency, and the factor that makes it per MWh."""

import re
from itertools import pairwise

import pandas as pd

from evmarkets.envs.data.readers.tables.table import Table, listed

_CODES = (
    "AUD BAM BGN BRL CAD CHF CNY CZK DKK EUR GBP HRK HUF INR JPY KRW MKD MXN NOK NZD PLN RON RSD "
    "SEK SGD TRY UAH USD ZAR"
)
_CURRENCIES = {code.lower(): code for code in _CODES.split()}
_CURRENCIES |= {"€": "EUR", "euro": "EUR", "euros": "EUR", "eurocent": "EUR", "eurocents": "EUR"}
_CURRENCIES |= {"£": "GBP", "p": "GBP", "pence": "GBP", "$": "USD", "us$": "USD"}
_CURRENCIES |= {"a$": "AUD", "au$": "AUD", "nz$": "NZD", "ca$": "CAD", "r$": "BRL"}
_HUNDREDTHS = {"c", "ct", "cts", "cent", "cents", "eurocent", "eurocents", "¢", "p", "pence"}
_HUNDREDTHS |= {"öre", "øre", "ore", "rp", "snt"}
_UNITS_PER_MWH = {"mwh": 1, "mwhr": 1, "mwhe": 1, "kwh": 1000}
_BARE_UNIT = re.compile(r"[^\s\d(\[]+ ?/ ?[km]wh$", re.I)
_PASS_UNIT = 'Pass the reader option unit, such as "EUR/MWh", "USD/kWh" or "EUR cent/kWh".'


def find_unit(
    table: Table, column: str, chosen: str | None, priced: pd.Series
) -> tuple[str, float]:
    """The currency of the `priced` rows, and the factor from their numbers to that per MWh."""
    notes = _unit_columns(table, priced, stated=bool(chosen) or names_price_unit(column))
    if chosen is not None:
        currencies, factors = _parse(chosen)
        if code := re.fullmatch("([A-Z]{3})/(MWh|kWh)", chosen):  # Also codes not listed here.
            currencies, factors = {code[1]}, {_UNITS_PER_MWH[code[2].lower()]}
        if len(currencies) != 1 or len(factors) != 1:
            raise table.error(f"{chosen!r} is not a currency per MWh or kWh. {_PASS_UNIT}")
        # A bare $ may be any dollar.
        pairs = zip(_parse(column.replace("$", " ")), (currencies, factors), strict=True)
        if any(stated and stated != given for stated, given in pairs):
            table.note(f"{column!r} is read in {chosen}, as asked, although it names another unit.")
        return currencies.pop(), factors.pop()

    own = f"{column} {notes.get('unit', '')}"
    if table.value_column:  # With a column per hour, a row's label is what a header is elsewhere.
        labels = (cells[0] for cells in table.samples.values() if len(cells) == 1)
        own += " ".join(f" {text}" for text in labels if _UNITS_PER_MWH.keys() & _tokens(text))
    currencies, factors = _parse(own)
    # The title's unit is not that of a column that has a part of another, as "Volume (MWh)" has.
    if not currencies and not {*_HUNDREDTHS, *_UNITS_PER_MWH}.intersection(_tokens(own)):
        currencies, factors = _parse(table.title)
    if "currency" in notes:
        currencies.add(_CURRENCIES.get(notes["currency"].lower(), notes["currency"]))
    if len(currencies) > 1 or len(factors) > 1:
        stated = listed([column, *notes.values()])
        raise table.error(
            f"The file states different units: {stated}. {_PASS_UNIT}", unit="EUR/MWh"
        )
    if not factors or not re.fullmatch("[A-Z]{3}", "".join(currencies)):
        raise table.error(
            f"{column!r} states no clear currency per MWh or kWh. {_PASS_UNIT}", unit="EUR/MWh"
        )
    return currencies.pop(), factors.pop()


def names_price_unit(header: str) -> bool:
    """Whether a header holds a currency and an energy, as "Belgien [€/MWh]" does."""
    return all(_parse(header))


def _unit_columns(table: Table, priced: pd.Series, stated: bool) -> dict[str, str]:
    """The one value that each of the columns "currency" and "unit" has, if the file has them.

    Unless the unit is `stated`, a lone column of cells such as "EUR/MWh" counts under any header.
    """
    roles = {name: name.lower() for name in table.names if name.lower() in ("currency", "unit")}
    if not stated and "unit" not in roles.values() and len(bare := table.matching(_BARE_UNIT)) == 1:
        roles.setdefault(bare[0], "unit")
    notes = {}
    for name in roles:
        table.ledger.consulted.add(name)
        values = sorted({value.upper() for value in table.cells[name][priced].unique() if value})
        if len(values) > 1:
            raise table.error(
                f"The prices differ in {name!r}. Pass the reader option "
                f"where={{{name}={listed(values[:1])}}} with one of: {listed(values)}."
            )
        if values:
            notes[roles[name]] = values[0]
    return notes


def _tokens(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z]{3})", " ", text)  # "SpotPriceEUR"
    text = re.sub(r"\b(c|ct)€", "eurocent", text.lower())
    return [token for token in re.findall(r"[a-z]*\$|[€£¢]|[^\W\d_]+|\d+", text) if token != "per"]


def _parse(text: str) -> tuple[set[str], set[float]]:
    """Every currency and every factor that `text` mentions."""
    tokens = _tokens(text)
    currencies = {_CURRENCIES[token] for token in tokens if token in _CURRENCIES}
    if "$" in tokens and len(currencies) > 1 and all(code.endswith("D") for code in currencies):
        currencies.discard("USD")  # As in "AUD $/MWh".
    # Money counts only right before the energy. The C of "Mid-C $/MWh" may or may not be cents.
    pairs = [(money, energy) for money, energy in pairwise(tokens) if energy in _UNITS_PER_MWH]
    stray_cents = _HUNDREDTHS.intersection(tokens) - {money for money, _ in pairs}
    if stray_cents or re.search(r"\b(k|m|1000) ?([€£$]|eur|usd|gbp)", text.lower()):
        return currencies, set()
    return currencies, {
        _UNITS_PER_MWH[energy] / (100 if money in _HUNDREDTHS else 1)
        for money, energy in pairs
        if money in {*_CURRENCIES, *_HUNDREDTHS, "currency", "price"}
    }
