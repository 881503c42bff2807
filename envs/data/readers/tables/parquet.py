"""Parquet as CSV text, so that one set of rules reads every kind of file."""

import io
import re
from typing import IO

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.data.readers.tables.frames import csv_text
from evmarkets.envs.data.readers.tables.limits import (
    MAX_BYTES,
    MAX_COLUMNS,
    MAX_KEPT_CELLS,
    MAX_LINES,
)
from evmarkets.envs.data.readers.text import check_size

_BATCH_ROWS = 5000


def parquet_as_csv(stream: IO[bytes], origin: str) -> tuple[bytes, list[str]]:
    """The text, and the names of the columns that it lacks because they hold lists or bytes."""
    import pyarrow as pa  # slow to load, and most files do not need it
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    subject, text = f"{origin}: The Parquet table", io.BytesIO()
    try:
        file = pq.ParquetFile(stream)
        about = file.metadata
        stored = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        check_size(subject, about.num_rows, "rows", MAX_LINES)
        check_size(subject, about.num_columns, "columns", MAX_COLUMNS)
        check_size(subject, about.num_rows * about.num_columns, "cells", MAX_KEPT_CELLS)
        check_size(subject, stored, "bytes unpacked", MAX_BYTES)
        schema = file.schema_arrow
        unread = [one.name for one in schema if one.type.num_fields or "binary" in str(one.type)]
        kept = [name for name in schema.names if name not in unread]
        # A text that is stored once may fill every row, so it is measured before it is copied.
        texts = [one.name for one in schema if one.name in kept and "string" in str(one.type)]
        file = pq.ParquetFile(stream, metadata=about, read_dictionary=texts)
        for packed in file.iter_batches(_BATCH_ROWS, columns=kept, use_threads=False):
            coded = [packed[name] for name in texts if pa.types.is_dictionary(packed[name].type)]
            lengths = (pc.binary_length(one.dictionary).take(one.indices) for one in coded)
            size = text.tell() + sum(pc.sum(one).as_py() or 0 for one in lengths)
            check_size(subject, size, "bytes as text", MAX_BYTES)
            columns = [
                one.dictionary_decode() if pa.types.is_dictionary(one.type) else one
                for one in packed.columns
            ]
            batch = pa.RecordBatch.from_arrays(columns, packed.schema.names)
            frame = batch.to_pandas(integer_object_nulls=True, ignore_metadata=True)
            frame.columns = [_header(one.name, str(one.type)) for one in batch.schema]
            rows = csv_text(frame).replace("\0", "").replace("\r", "")
            text.write((rows.partition("\n")[2] if text.tell() else rows).encode())
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise InputError(f"{origin}: The Parquet file is damaged or cut off ({error}).") from None
    return text.getvalue(), unread


def _header(name: str, kind: str) -> str:
    if re.fullmatch(r"__index_level_\d+__", name):  # What pandas calls an index without a name.
        return "time" if kind.startswith("timestamp") else "index"
    return " ".join(name.split())
