"""The model families, and the interface that they share."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.models._delayed import Delayed
    from dpcfast.models._dependence import dependence_doubt
    from dpcfast.models._knowledge import for_each_path, known_settling_time, known_signs
    from dpcfast.models._lags import dead_times, lagged_sums, standardised
    from dpcfast.models._linear_system import AT_ONE, LinearSystem
    from dpcfast.models._linearisation import Linearisation
    from dpcfast.models._low_order import Reduced, reduced_path
    from dpcfast.models._model import SHORTEST_EXPERIMENT, Channels, Model, fit_quietly
    from dpcfast.models._replay import run_along, scores, start_rows
    from dpcfast.models._residuals import ResidualTests
    from dpcfast.models._rls import RLS
    from dpcfast.models.arx._arx import ARX
    from dpcfast.models.esn._esn import ESN
    from dpcfast.models.esn._option_search import promising_options, tune_esn
    from dpcfast.models.esn._reservoir import Reservoir
    from dpcfast.models.matrix._matrix import ModelMatrix, matrix_of
    from dpcfast.models.matrix._transfer_function import TransferFunction
    from dpcfast.models.narmax._gray_box import CoordinateSearch, search_coordinates
    from dpcfast.models.narmax._narmax import NARMAX
    from dpcfast.models.narmax._ols import Selection, forward_regression
    from dpcfast.models.neural._dead_time import with_hidden_dead_time
    from dpcfast.models.neural._fitting import lowest_order
    from dpcfast.models.neural._neural import NeuralStateSpace
    from dpcfast.models.process._process import ProcessModel
    from dpcfast.models.subspace._subspace import Subspace
else:
    __getattr__ = loader_of_names(__name__)
