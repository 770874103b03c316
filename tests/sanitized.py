"""The pytest plugin of `make sanitize`: it loads the sanitized core and picks the tests."""

import importlib.util
import os
import sys
from pathlib import Path

import pytest

_TESTS = Path(__file__).parent
# Beside the tests that run on each instruction set: the kernels that have one form, and bad input.
_ALSO = (
    "control/predictive",
    "models/neural",
    "models/process",
    "models/test_delayed.py",
    "experiment/test_design.py",
    "ic/test_certificate.py",
    "robustness",
)
# Only instrumented code calls these, and only without recovery do they have these names.
_CHECKS = (b"__asan_report_load8\0", b"__ubsan_handle_type_mismatch_v1_abort\0")

(_MODULE,) = Path(os.environ["DPCFAST_SANITIZED"]).resolve().glob("_core*.so")
# By its path, since an editable install would find its own core first.
_spec = importlib.util.spec_from_file_location("dpcfast._core", _MODULE)
sys.modules[_spec.name] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules[_spec.name])


def _require_sanitized_core():
    """By what the process has mapped, so that a second core cannot go unnoticed."""
    import dpcfast

    mapped = {
        line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()
    }
    others = {path for path in mapped if f"/dpcfast/{_MODULE.name}" in path} - {str(_MODULE)}
    if others or Path(dpcfast._core.__file__) != _MODULE:
        raise pytest.UsageError(f"the core in use is not {_MODULE}")
    if not all(check in _MODULE.read_bytes() for check in _CHECKS):
        raise pytest.UsageError(f"{_MODULE} was built without the sanitizers")


def pytest_collection_modifyitems(items):
    _require_sanitized_core()
    items[:] = [
        item
        for item in items
        if "instruction_set" in item.fixturenames
        or any(item.path.is_relative_to(_TESTS / path) for path in _ALSO)
    ]


def pytest_terminal_summary(terminalreporter):
    _require_sanitized_core()
    sets = ", ".join(sys.modules[_spec.name].supported_instruction_sets())
    terminalreporter.write_line(f"Under AddressSanitizer and UBSan, on {sets}: {_MODULE}")
