"""`dataset.mlmc`. It is registered while xarray is being imported, so it loads nothing yet."""

import os
from typing import Any


class Accessor:
    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset

    def plot(self, out: str | os.PathLike[str] | None = None, quantity: str | None = None) -> Any:
        """Return the matplotlib figure that suits this kind of run. Save it to `out`, if given."""
        from .plots import plot

        return plot(self._dataset, out, quantity)

    def show(self) -> None:
        """Print the estimates and the table of levels."""
        from .tables import print_report

        print_report(self._dataset)
