"""Total-variation CT reconstruction within a memory budget.

    volume = pdfw.reconstruct("scan.toml").volume

Volumes are float32 arrays indexed [z, y, x], and projections [view, row, column]. Keyword arguments
are the options of `pdfw reconstruct --help`, with `_` for `-` and `lambda_` for `--lambda`.
"""

from . import _native
from ._geometry import Geometry, Grid
from ._jobs import backproject, correct, fbp, plan, preview, project, read, reconstruct, series
from ._messages import Progress, ScanWarning
from ._operator import Projector, linear_operator
from ._results import Iterate, Measurement, Plan, Reconstruction, Scan, Series, Summary
from ._solve import solve
from ._tigre import from_tigre

__version__: str = _native.VERSION

__all__ = [
    "Geometry",
    "Grid",
    "Iterate",
    "Measurement",
    "Plan",
    "Progress",
    "Projector",
    "Reconstruction",
    "Scan",
    "ScanWarning",
    "Series",
    "Summary",
    "backproject",
    "correct",
    "fbp",
    "from_tigre",
    "linear_operator",
    "plan",
    "preview",
    "project",
    "read",
    "reconstruct",
    "series",
    "solve",
]
