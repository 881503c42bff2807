"""The commands that list and fetch named datasets, as Python functions."""

from copy import deepcopy

from evmarkets.envs.core.sources import DATASET
from evmarkets.envs.data.datasets.cache import cache_folder, fetch, is_cached
from evmarkets.envs.data.datasets.catalogue import DATASETS, Dataset, find_dataset
from evmarkets.results import DatasetListing, DatasetRow


def list_datasets() -> DatasetListing:
    """List the datasets that a `*_file` key takes as "dataset:NAME". Nothing is downloaded.

    Returns:
        The cache's "folder", and under "datasets" each one's "kind", size in "bytes", "licence",
        "credit", address, checksum, reader "options", and whether it is "cached".

    Example:
        >>> evmarkets.list_datasets()["datasets"]["ercot-2021"]["options"]["where"]
        {'Settlement Point': 'HB_HOUSTON'}
    """
    rows = {name: _row(dataset) for name, dataset in DATASETS.items()}
    return {"folder": str(cache_folder()), "datasets": rows}


def get_dataset(name: str, *, progress: bool = True) -> DatasetRow:
    """Download a dataset into the cache, unless it is there with the right checksum.

    Args:
        name: One of the names that `list_datasets` gives.
        progress: Whether to show a progress bar on stderr.

    Returns:
        Its entry as in `list_datasets`, where "path" is the file as its publisher serves it.

    Raises:
        InputError: If there is no such dataset, or it cannot be downloaded. The message then says
            which file to put where.

    Example:
        >>> evmarkets.get_dataset("de-2021")["cached"]  # doctest: +SKIP
        True
    """
    dataset = find_dataset(str(name).removeprefix(DATASET))
    fetch(dataset, progress)
    return _row(dataset)


def _row(dataset: Dataset) -> DatasetRow:
    return {
        "name": dataset.name,
        "kind": dataset.kind,
        "about": dataset.about,
        "bytes": dataset.bytes,
        "licence": dataset.licence,
        "credit": dataset.credit,
        "url": dataset.url,
        "sha256": dataset.sha256,
        "options": deepcopy(dict(dataset.options)),
        "path": str(cache_folder() / dataset.file),
        "cached": is_cached(dataset),
    }
