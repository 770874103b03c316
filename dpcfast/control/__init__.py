"""Controllers, and what they all share."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.control._blueprint import Blueprint, blueprint_of
    from dpcfast.control._controller import Controller
    from dpcfast.control._imc import IMC
    from dpcfast.control._model_use import MODEL_ERRORS
    from dpcfast.control._pid import PID, signals_of
    from dpcfast.control._pid_settings import PIDSettings
    from dpcfast.control._samples import reading
    from dpcfast.control._screen import Screen
    from dpcfast.control._settings import Setting, per_input, per_output
    from dpcfast.control._signals import Signals
    from dpcfast.control._simc import pid_settings
    from dpcfast.control._status import STEP_STATUSES, WARNINGS, Status
    from dpcfast.control.inverse._inverse import InverseController
    from dpcfast.control.predictive._design import Design, DrtoDesign, MpcDesign
    from dpcfast.control.predictive._drto import DRTO
    from dpcfast.control.predictive._input_range import tested_range
    from dpcfast.control.predictive._mpc import MPC
    from dpcfast.control.predictive._pnmpc import PNMPC
    from dpcfast.control.predictive._start import held_still
else:
    __getattr__ = loader_of_names(__name__)
