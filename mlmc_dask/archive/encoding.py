"""How variables lie in an archive: in zarr format 2, and uncompressed.

xarray remembers a variable's codec and hands it to the next store, which by default has format 3
and refuses the codecs of format 2.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..notices import warn
from .homes import Home
from .letter_case import TRUE_NAME, ChunkSizes, make_folders, merged_in, true_name
from .variables import VARIABLES

if TYPE_CHECKING:
    import xarray as xr


@contextlib.contextmanager
def store_for(folder: Path) -> Iterator[Any]:
    """Yield a zarr store in memory, and then write its files to the folder. zarr's own store for a
    folder is slower, and needs hard links, which some file systems lack."""
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    yield MemoryStore(files)
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.to_bytes())


def write_plainly(
    dataset: "xr.Dataset", folder: Path, group: str = "", sizes: ChunkSizes | None = None
) -> None:
    """Write the dataset as an uncompressed group. The groups of one store share `sizes`."""
    # A swept name gives way to one of ours, and a table's axis to its values.
    names = sorted(
        map(str, dataset.variables), key=lambda x: x in dataset.dims and x not in VARIABLES
    )
    stored = make_folders(folder / group, names)
    # The dimension is renamed too: without its coordinate, `sel` would count places instead.
    renamed = {name: stored[name] for name in names if stored[name] != name}
    dataset = dataset.rename(renamed)
    for name, other in renamed.items():
        dataset = dataset.assign_coords({other: dataset[other].assign_attrs({TRUE_NAME: name})})
    sizes, encoding = sizes or ChunkSizes(), {}
    for name in stored.values():
        chunks = sizes.encoding(f"{group}/{name}", dataset[name].shape, dataset[name].nbytes)
        encoding[name] = {"compressors": None, **chunks}
    with store_for(folder) as store:
        dataset.to_zarr(
            store,
            group=group or None,
            zarr_format=2,
            consolidated=False,
            encoding=encoding,
            # S3 may deny access to a missing chunk, where zarr expects "not found".
            write_empty_chunks=True,
        )


def open_plainly(home: Home, large: str) -> "xr.Dataset":
    """Open an archive as if this release had written it, and load all but the `large` variable."""
    from ..tabulated.vetted import open_vetted

    metadata = json.loads(home.read(".zmetadata"))["metadata"]
    entries = {key.partition("/")[0] for key in metadata}
    if isinstance(home.place, Path) and (merged := merged_in(home.place, entries)):
        message = (
            f"{home.address}: a disk that ignores letter case has merged the folders of"
            f" {' and '.join(merged)}, so xarray cannot read this copy rightly"
        )
        warn(message)
        raise ValueError("some of its variables are lost")
    chunks: dict[str, int] | None = {} if f"{large}/.zarray" in metadata else None
    dataset = open_vetted(home.place, chunks=chunks, consolidated=True, zarr_format=2)
    dataset.update(dataset.drop_vars(large, errors="ignore").load())
    for stored in list(map(str, dataset.coords)):
        if (name := true_name(stored, dataset[stored].attrs)) not in dataset.variables:
            del dataset[stored].attrs[TRUE_NAME]
            dataset = dataset.rename({stored: name})
    for variable in dataset.variables.values():
        variable.encoding["compressors"] = ()
    if "consistent" in dataset.attrs:
        dataset.attrs["consistent"] = int(dataset.attrs["consistent"])
    return dataset
