"""The law of the number of barriers crossed, which `rare` reports beside its quantities."""

from collections.abc import Sequence

from sympy import Expr

from ...statistics.traits import LAW, Block
from .base import Output


class CrossingLaw(Output):
    def __init__(self, indicators: Sequence[Expr]) -> None:
        """There is one indicator for each number of crossings, from 0."""
        self.columns = indicators
        self.blocks = [Block(LAW, len(indicators), is_held=False)]
