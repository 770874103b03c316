"""What needs both a fit and a controller: keeping a model true to a plant that changes."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.upkeep._adaptive import AdaptiveMPC
    from dpcfast.upkeep._alteration import ModelChange
    from dpcfast.upkeep._guarded_test import GuardedTest
    from dpcfast.upkeep._test_plan import final_model
    from dpcfast.upkeep._update import ModelUpdate, update_model
else:
    __getattr__ = loader_of_names(__name__)
