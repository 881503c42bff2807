"""A run's TensorBoard events. Writing them needs no torch, so that `cma` starts quickly."""

import time
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.custom_scalar import layout_pb2, metadata
from tensorboard.summary.writer.event_file_writer import EventFileWriter
from tensorboard.util.tensor_util import make_tensor_proto


class Log:
    """`charts` holds, by title, the scalars that the Custom Scalars tab draws together."""

    def __init__(self, folder: Path, charts: Mapping[str, list[str]]) -> None:
        self._file = EventFileWriter(str(folder))
        self._values: dict[str, list[float]] = defaultdict(list)
        lines = [
            layout_pb2.Chart(title=title, multiline=layout_pb2.MultilineChartContent(tag=tags))
            for title, tags in charts.items()
        ]
        layout = layout_pb2.Layout(category=[layout_pb2.Category(title="evmarkets", chart=lines)])
        tensor, about = (
            make_tensor_proto(layout.SerializeToString()),
            metadata.create_summary_metadata(),
        )
        self._write(
            [Summary.Value(tag=metadata.CONFIG_SUMMARY_TAG, tensor=tensor, metadata=about)], 0
        )

    def record(self, name: str, value: Any) -> None:
        """Values of one name are averaged until they are written."""
        self._values[name].append(float(value))

    def dump(self, step: int) -> None:
        means = {name: sum(values) / len(values) for name, values in self._values.items()}
        self._write([Summary.Value(tag=n, simple_value=mean) for n, mean in means.items()], step)
        self._values.clear()

    def close(self) -> None:
        self._file.close()

    def _write(self, values: list[Any], step: int) -> None:
        self._file.add_event(Event(wall_time=time.time(), step=step, summary=Summary(value=values)))
        self._file.flush()


class Monitor(Protocol):
    """What watches a learner."""

    logger: Log

    def after_update(self) -> None: ...

    def go_on(self) -> bool: ...
