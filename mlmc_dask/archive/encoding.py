"""How variables lie in an archive: in zarr format 2, and uncompressed.

xarray remembers a variable's codec and hands it to the next store, which by default has format 3
and refuses the codecs of format 2.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .homes import Home

if TYPE_CHECKING:
    import xarray as xr


@contextlib.contextmanager
def store_for(folder: Path) -> Iterator[Any]:
    """A zarr store in memory, which then goes there. zarr's own store for a folder is slower, and
    needs hard links, which some file systems lack."""
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    yield MemoryStore(files)
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.to_bytes())


def write_plainly(dataset: "xr.Dataset", folder: Path, group: str | None = None) -> None:
    encoding = {name: {"compressors": None} for name in dataset.variables}
    with store_for(folder) as store:
        dataset.to_zarr(
            store,
            group=group,
            zarr_format=2,
            consolidated=False,
            encoding=encoding,
            write_empty_chunks=True,  # S3 may deny a missing chunk, where zarr expects "not found"
        )


def open_plainly(home: Home, large: str) -> "xr.Dataset":
    """In memory but for the `large` variable, and as if this release had written it."""
    from ..tabulated.vetted import open_vetted

    metadata = json.loads(home.read(".zmetadata"))["metadata"]
    chunks: dict[str, int] | None = {} if f"{large}/.zarray" in metadata else None
    dataset = open_vetted(home.place, chunks=chunks, consolidated=True, zarr_format=2)
    dataset.update(dataset.drop_vars(large, errors="ignore").load())
    for variable in dataset.variables.values():
        variable.encoding["compressors"] = ()
    if "consistent" in dataset.attrs:
        dataset.attrs["consistent"] = int(dataset.attrs["consistent"])
    return dataset
