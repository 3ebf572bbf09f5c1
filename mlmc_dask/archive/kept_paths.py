"""Every path's values, in chunks that workers write whole.

A batch is exactly one chunk, so no two writers share a file. The chunks wait in the run's working
folder, and are linked into the archive when it is published.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import RunError
from ..samplers.traced import TracedSampler
from ..statistics.batches import Batch, Sums
from .durable import link_or_copy, write_whole
from .encoding import store_for
from .homes import Home
from .variables import VARIABLES

VARIABLE = "path_values"


@dataclass(frozen=True)
class KeepingSampler:
    sampler: TracedSampler
    folder: Path

    def __call__(self, batch: Batch) -> Sums:
        traits = self.sampler.traits
        assert traits.kept_chunk
        values = np.full((traits.columns.named, traits.kept_chunk), np.nan, "<f8")

        def keep(part: Batch, fine: np.ndarray) -> None:
            start = part.first - batch.first
            values[: len(fine), start : start + part.count] = fine

        sums = self.sampler(batch, keep)
        try:
            write_whole(self.folder / f"0.{batch.first // traits.kept_chunk}", values.tobytes())
        except OSError as error:
            raise RunError(
                f"a worker cannot write to {self.folder}: {error.strerror}. Keeping paths needs"
                " room, and a file system that the workers share"
            ) from None
        return sums


def restage(home: Home, folder: Path) -> None:
    """Bring back the chunks that a run's last archive holds, before the run goes on."""
    home.fetch(VARIABLE)
    for chunk in (home.path / VARIABLE).glob("0.*"):
        if not (folder / chunk.name).exists():
            link_or_copy(chunk, folder / chunk.name)


def attach(draft: Path, folder: Path, quantities: int, paths: int, chunk: int) -> None:
    """Add the array to a store. Its fill value is NaN, so a lost chunk is never a number."""
    import zarr  # Workers import this module, and have no use for zarr.

    dimensions, long_name = VARIABLES[VARIABLE]
    with store_for(draft / VARIABLE) as store:
        zarr.create_array(
            store,
            shape=(quantities, paths),
            chunks=(quantities, chunk),
            dtype="<f8",
            fill_value=np.nan,
            compressors=None,
            attributes={"_ARRAY_DIMENSIONS": list(dimensions), "long_name": long_name},
            zarr_format=2,
        )
    for index in range(-(-paths // chunk)):
        link_or_copy(folder / f"0.{index}", draft / VARIABLE / f"0.{index}")
