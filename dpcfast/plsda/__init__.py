"""Classification by partial least squares."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.plsda._plsda import PLSDA
    from dpcfast.plsda._validation import ClassificationReport, cross_classify
else:
    __getattr__ = loader_of_names(__name__)
