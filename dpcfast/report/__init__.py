"""The HTML report on a model."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.report._audit_page import audit_page, audit_rows
    from dpcfast.report._html import OPENING
    from dpcfast.report._report import Report, write_report
else:
    __getattr__ = loader_of_names(__name__)
