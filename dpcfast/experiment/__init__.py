"""Plant tests: the signals to play."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.experiment._adaptive import AdaptiveTest
    from dpcfast.experiment._design import Design, design_experiment
    from dpcfast.experiment._order import OrderTest
    from dpcfast.experiment._signals import binary_noise, multisine, prbs, random_steps
else:
    __getattr__ = loader_of_names(__name__)
