"""Running a controller on a plant: pacing, the log and checkpoints."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.loop._checkpoint import Checkpoint, UnfitCheckpoint, first_inputs, is_damaged
    from dpcfast.loop._log import LoopLog, LoopTotals
    from dpcfast.loop._loop import run_loop
    from dpcfast.loop._outlook import Outlook
    from dpcfast.loop._plant_io import PlantIO, io_of
    from dpcfast.loop._preflight import preflight, unfit_limits
    from dpcfast.loop._scan import Scan, Scanner, default_stale_after
    from dpcfast.loop._steering import RESULTS, STEERED, Dial, Steering
    from dpcfast.loop._tags import Tag
    from dpcfast.loop._verdict import Outcome
    from dpcfast.loop._wiring import is_same_period
    from dpcfast.loop.opcua._plant import OpcUaPlant
    from dpcfast.loop.opcua._server import Simulator
    from dpcfast.loop.opcua._setup import (
        DEFAULT_PORT,
        SERVE_SPEED,
        is_loopback,
        own_identity,
        require_asyncua,
    )
else:
    __getattr__ = loader_of_names(__name__)
