"""The batch systems: how each takes, lists and cancels jobs."""

from .dialect import Dialect
from .lsf import Lsf
from .pbs import Pbs
from .sge import Sge
from .slurm import Slurm

SYSTEMS: dict[str, Dialect] = {"slurm": Slurm(), "pbs": Pbs(), "sge": Sge(), "lsf": Lsf()}
