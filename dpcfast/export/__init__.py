"""A controller as source code."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.export._export import Export, export_c
else:
    __getattr__ = loader_of_names(__name__)
