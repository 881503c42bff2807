"""Finds the tables of a MATPOWER case file, and refuses any statement that could change them."""

import re

import numpy as np

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.data.readers.network.matlab import Statement, Table, read_table, statements
from evmarkets.envs.data.readers.text import check_size

# The columns that each table must have.
COLUMNS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "gencost": 5, "dcline": 3}
MAX_ROWS = {"bus": 15_000, "gen": 15_000, "branch": 30_000, "gencost": 30_000, "dcline": 30_000}
_UNSUPPORTED = {"A": "extra constraints", "N": "extra costs"}
_SAVE_AGAIN = "Load the case in MATPOWER and write it with savecase, which leaves plain tables."

# MATPOWER's distribution cases end with these statements, here without spaces and commas.
_COLUMN_NAMES = {
    "idx_bus": "PQPVREFNONEBUS_IBUS_TYPEPDQDGSBSBUS_AREAVMVABASE_KV",
    "idx_brch": "F_BUST_BUSBR_RBR_X",
}
_VOLTS = "Vbase=mpc.bus(1BASE_KV)*1e3"
_VOLT_AMPERES = "Sbase=mpc.baseMVA*1e6"
_FROM_OHMS = "mpc.branch(:[BR_RBR_X])=mpc.branch(:[BR_RBR_X])/(Vbase^2/Sbase)"
_FROM_KW = "mpc.bus(:[PDQD])=mpc.bus(:[PDQD])/1e3"


def read_tables(text: str) -> dict[str, Table]:
    """The tables by name, as they stand at the end of the file. The last two are optional."""
    tables: dict[str, Table] = {}
    bases: dict[str, float] = {}
    struct, ended = "mpc", False
    for index, statement in enumerate(statements(text)):
        line, code = statement
        if index == 0 and re.match(r"function\s*\[\s*baseMVA", code):
            raise InputError(f"Line {line}: This is a case of version 1. {_SAVE_AGAIN}")
        header = re.fullmatch(r"function[\s\[]+(\w+)[\s\]]*=\s*[\w-]+\s*(\(\s*\))?", code)
        field = re.fullmatch(rf"{struct}\.(\w+)((?:\.\w+)*)\s*=\s*([-+.\d\[{{'\"].*)", code, re.S)
        if header and index == 0:
            struct = header[1]
        elif code in ("end", "endfunction", "return"):
            ended = True
        elif ended or (field and field[2] and field[1] in COLUMNS):
            raise _not_understood(statement)
        elif field:
            _assign(tables, field[1], field[3], line)
        elif code != "define_constants":
            _convert_units(tables, bases, statement)
    for name in ("bus", "gen", "branch", "baseMVA"):
        if name not in tables:
            raise InputError(f"There is no mpc.{name}, so this is not a whole MATPOWER case.")
    return tables


def _assign(tables: dict[str, Table], name: str, value: str, line: int) -> None:
    if name == "version" and value.strip("'\"") != "2":
        raise InputError(f"Line {line}: The version is {value:.20}, and only 2 is read.")
    if name in _UNSUPPORTED and value.strip("[] \n\t"):
        raise InputError(
            f"Line {line}: mpc.{name} holds {_UNSUPPORTED[name]}, which are not modelled. "
            "Remove it to read the case without them."
        )
    if name not in COLUMNS:
        return
    rows = sum(bool(row.strip()) for row in re.split("[;\n]", value.strip("[]")))
    check_size(f"mpc.{name}", rows, "rows", MAX_ROWS.get(name, rows))
    values, lines = read_table(value, line)
    if name == "baseMVA" and not (values.size == 1 and 0 < values.item() < np.inf):
        raise InputError(f"Line {line}: mpc.baseMVA must be one positive number.")
    if not lines:
        values = np.empty((0, COLUMNS[name]))
    if values.shape[1] < COLUMNS[name]:
        raise InputError(
            f"Line {line}: mpc.{name} has {values.shape[1]} columns, and needs {COLUMNS[name]}."
        )
    tables[name] = Table(values, lines)


def _convert_units(tables: dict[str, Table], bases: dict[str, float], statement: Statement) -> None:
    """Do what a known statement says. They are matched as text, so any variation is refused."""
    code = re.sub(r"[\s,]", "", statement.text)
    names = re.fullmatch(r"\[(\w+)\]=(idx_bus|idx_brch)", code)
    if names and names[1].startswith(_COLUMN_NAMES[names[2]]):
        return
    if code == _VOLTS and "bus" in tables and tables["bus"].lines:
        bases["volts"] = tables["bus"].values[0, 9] * 1e3
    elif code == _VOLT_AMPERES and "baseMVA" in tables:
        bases["volt_amperes"] = tables["baseMVA"].values.item() * 1e6
    elif code == _FROM_OHMS and "branch" in tables and len(bases) == 2 and bases["volts"] > 0:
        tables["branch"].values[:, 2:4] /= bases["volts"] ** 2 / bases["volt_amperes"]
    elif code == _FROM_KW and "bus" in tables:
        tables["bus"].values[:, 2:4] /= 1e3
    else:
        raise _not_understood(statement)


def _not_understood(statement: Statement) -> InputError:
    shown = " ".join(statement.text[:200].split())[:60]
    return InputError(
        f"Line {statement.line}: {shown!r} is not a plain table of a MATPOWER case. It could "
        f"change the data, and files are never run. {_SAVE_AGAIN}"
    )
