"""dpcfast: data-driven process control, from a plant test to a running controller.

Importing it loads NumPy and the compiled core alone; everything else loads at first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dpcfast import _core
from dpcfast._errors import DivergenceError
from dpcfast._lazy import loader_of_names as _loader_of_names
from dpcfast._moved import keep_old_modules as _keep_old_modules
from dpcfast.stepping import Rollout, Stepper

if TYPE_CHECKING:
    from dpcfast import ic, plants
    from dpcfast._loading import load
    from dpcfast._parallel import run_many
    from dpcfast.audit import LoopAudit, audit_loop
    from dpcfast.control import (
        DRTO,
        IMC,
        MPC,
        PID,
        PNMPC,
        InverseController,
        PIDSettings,
        Status,
        pid_settings,
    )
    from dpcfast.data import DimensionlessGroups, Record, Scaling, mse, r_squared, read_record, rmse
    from dpcfast.experiment import (
        AdaptiveTest,
        Design,
        OrderTest,
        binary_noise,
        design_experiment,
        multisine,
        prbs,
        random_steps,
    )
    from dpcfast.export import Export, export_c
    from dpcfast.loop import LoopLog, LoopTotals, OpcUaPlant, run_loop
    from dpcfast.models import (
        ARX,
        ESN,
        NARMAX,
        RLS,
        CoordinateSearch,
        Delayed,
        Linearisation,
        Model,
        ModelMatrix,
        NeuralStateSpace,
        ProcessModel,
        Reservoir,
        ResidualTests,
        Selection,
        Subspace,
        TransferFunction,
        forward_regression,
        search_coordinates,
        tune_esn,
    )
    from dpcfast.plsda import PLSDA, ClassificationReport, cross_classify
    from dpcfast.reading import read_table
    from dpcfast.report import write_report
    from dpcfast.search import Candidate, Identification, identify
    from dpcfast.upkeep import AdaptiveMPC, GuardedTest, ModelChange, ModelUpdate, update_model

    __version__: str

__all__ = [
    "ARX",
    "DRTO",
    "ESN",
    "IMC",
    "MPC",
    "NARMAX",
    "PID",
    "PLSDA",
    "PNMPC",
    "RLS",
    "AdaptiveMPC",
    "AdaptiveTest",
    "Candidate",
    "ClassificationReport",
    "CoordinateSearch",
    "Delayed",
    "Design",
    "DimensionlessGroups",
    "DivergenceError",
    "Export",
    "GuardedTest",
    "Identification",
    "InverseController",
    "Linearisation",
    "LoopAudit",
    "LoopLog",
    "LoopTotals",
    "Model",
    "ModelChange",
    "ModelMatrix",
    "ModelUpdate",
    "NeuralStateSpace",
    "OpcUaPlant",
    "OrderTest",
    "PIDSettings",
    "ProcessModel",
    "Record",
    "Reservoir",
    "ResidualTests",
    "Rollout",
    "Scaling",
    "Selection",
    "Status",
    "Stepper",
    "Subspace",
    "TransferFunction",
    "audit_loop",
    "binary_noise",
    "cross_classify",
    "design_experiment",
    "export_c",
    "forward_regression",
    "ic",
    "identify",
    "instruction_set",
    "load",
    "mse",
    "multisine",
    "pid_settings",
    "plants",
    "prbs",
    "r_squared",
    "random_steps",
    "read_record",
    "read_table",
    "rmse",
    "run_loop",
    "run_many",
    "search_coordinates",
    "tune_esn",
    "update_model",
    "write_report",
]

_load = _loader_of_names(__name__)
_keep_old_modules()


def instruction_set() -> str:
    """The kernels in use: "baseline", "avx2" or "avx512". Set DPCFAST_SIMD to force one."""
    return _core.instruction_set()


def __getattr__(name: str) -> Any:
    if name in ("ic", "plants"):
        return importlib.import_module(f"dpcfast.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("dpcfast")
    return _load(name)


def __dir__() -> list[str]:
    return list(__all__)
