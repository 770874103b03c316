"""dpcfast: data-driven process control, from a plant test to a running controller.

Importing it loads NumPy and the compiled core alone; everything else loads at first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dpcfast import _core
from dpcfast._errors import DivergenceError
from dpcfast._stepper import Rollout, Stepper

if TYPE_CHECKING:
    from dpcfast import ic, plants
    from dpcfast._loading import load
    from dpcfast._parallel import run_many
    from dpcfast.control._imc import IMC
    from dpcfast.control._pid import PID
    from dpcfast.control._pid_settings import PIDSettings
    from dpcfast.control._simc import pid_settings
    from dpcfast.control._status import Status
    from dpcfast.control.inverse._inverse import InverseController
    from dpcfast.control.predictive._drto import DRTO
    from dpcfast.control.predictive._mpc import MPC
    from dpcfast.control.predictive._pnmpc import PNMPC
    from dpcfast.data._groups import DimensionlessGroups
    from dpcfast.data._record import Record
    from dpcfast.data._scaling import Scaling
    from dpcfast.data._scores import mse, r_squared, rmse
    from dpcfast.data.reading._readers import read_record, read_table
    from dpcfast.experiment._adaptive import AdaptiveTest
    from dpcfast.experiment._design import Design, design_experiment
    from dpcfast.experiment._order import OrderTest
    from dpcfast.experiment._signals import binary_noise, multisine, prbs, random_steps
    from dpcfast.export._export import Export, export_c
    from dpcfast.loop._log import LoopLog, LoopTotals
    from dpcfast.loop._loop import run_loop
    from dpcfast.loop.opcua._plant import OpcUaPlant
    from dpcfast.models._delayed import Delayed
    from dpcfast.models._linearisation import Linearisation
    from dpcfast.models._model import Model
    from dpcfast.models._residuals import ResidualTests
    from dpcfast.models._rls import RLS
    from dpcfast.models.esn._esn import ESN
    from dpcfast.models.esn._option_search import tune_esn
    from dpcfast.models.esn._reservoir import Reservoir
    from dpcfast.models.narmax._gray_box import CoordinateSearch, search_coordinates
    from dpcfast.models.narmax._narmax import NARMAX
    from dpcfast.models.narmax._ols import Selection, forward_regression
    from dpcfast.models.neural._neural import NeuralStateSpace
    from dpcfast.models.process._process import ProcessModel
    from dpcfast.models.subspace._subspace import Subspace
    from dpcfast.plsda._plsda import PLSDA
    from dpcfast.plsda._validation import ClassificationReport, cross_classify
    from dpcfast.report._report import write_report
    from dpcfast.search._identify import identify
    from dpcfast.search._ranking import Candidate, Identification

    __version__: str

__all__ = [
    "DRTO",
    "ESN",
    "IMC",
    "MPC",
    "NARMAX",
    "PID",
    "PLSDA",
    "PNMPC",
    "RLS",
    "AdaptiveTest",
    "Candidate",
    "ClassificationReport",
    "CoordinateSearch",
    "Delayed",
    "Design",
    "DimensionlessGroups",
    "DivergenceError",
    "Export",
    "Identification",
    "InverseController",
    "Linearisation",
    "LoopLog",
    "LoopTotals",
    "Model",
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
    "write_report",
]

_NAMES_IN_MODULE = {
    "_parallel": ("run_many",),
    "control.predictive._drto": ("DRTO",),
    "control._imc": ("IMC",),
    "control._pid": ("PID",),
    "control._pid_settings": ("PIDSettings",),
    "control._simc": ("pid_settings",),
    "control.inverse._inverse": ("InverseController",),
    "loop._log": ("LoopLog", "LoopTotals"),
    "loop._loop": ("run_loop",),
    "loop.opcua._plant": ("OpcUaPlant",),
    "control.predictive._mpc": ("MPC",),
    "control.predictive._pnmpc": ("PNMPC",),
    "control._status": ("Status",),
    "data._groups": ("DimensionlessGroups",),
    "data.reading._readers": ("read_record", "read_table"),
    "data._record": ("Record",),
    "data._scaling": ("Scaling",),
    "data._scores": ("mse", "r_squared", "rmse"),
    "experiment._adaptive": ("AdaptiveTest",),
    "experiment._design": ("Design", "design_experiment"),
    "experiment._order": ("OrderTest",),
    "experiment._signals": ("binary_noise", "multisine", "prbs", "random_steps"),
    "export._export": ("Export", "export_c"),
    "models._delayed": ("Delayed",),
    "models._linearisation": ("Linearisation",),
    "models.process._process": ("ProcessModel",),
    "models.esn._esn": ("ESN",),
    "models._model": ("Model",),
    "models.narmax._ols": ("Selection", "forward_regression"),
    "models.neural._neural": ("NeuralStateSpace",),
    "models.esn._reservoir": ("Reservoir",),
    "models._residuals": ("ResidualTests",),
    "models._rls": ("RLS",),
    "_loading": ("load",),
    "models.esn._option_search": ("tune_esn",),
    "models.narmax._gray_box": ("CoordinateSearch", "search_coordinates"),
    "models.narmax._narmax": ("NARMAX",),
    "plsda._plsda": ("PLSDA",),
    "plsda._validation": ("ClassificationReport", "cross_classify"),
    "search._identify": ("identify",),
    "search._ranking": ("Candidate", "Identification"),
    "models.subspace._subspace": ("Subspace",),
    "report._report": ("write_report",),
}


def instruction_set() -> str:
    """The kernels in use: "baseline", "avx2" or "avx512". Set DPCFAST_SIMD to force one."""
    return _core.instruction_set()


def __getattr__(name: str) -> Any:
    if name in ("ic", "plants"):
        return importlib.import_module(f"dpcfast.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("dpcfast")
    for module, names in _NAMES_IN_MODULE.items():
        if name in names:
            value = globals()[name] = getattr(importlib.import_module(f"dpcfast.{module}"), name)
            return value
    raise AttributeError(f"module 'dpcfast' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
