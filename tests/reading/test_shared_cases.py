"""Simulated exports that were written apart from the reader, with their known sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc

# Rows, sample time, outputs missing, and the sums of the input and the output.
WHOLE, GAPPED = (40, 10, 0, 1000, 1048.32), (40, 10, 5, 850, 905.86)
CASES = {
    WHOLE: "settings_under_the_names stamps_for_each_tag stray_commas count_taken_as_a_sample "
    "serial_days_from_year_0 nul_in_a_remark one_row_per_tag one_block_per_tag measurement.lvm "
    "units_in_every_cell plc_trend count_under_the_names log.mat log.parquet log.zip log.xls",
    GAPPED: "time_named_t_stamp time_with_a_longer_name time_in_parts stamp_with_weekday "
    "stamp_odd_joint query_start_and_stop clock_with_dots stamp_clock_first elapsed_with_words",
    (40, 10, 4, 1000, 944.32): "quality_column",
    (240, 10, 0, 6000, 6532.2): "input_logged_on_change",
    (40, 900, 0, 1000, 1048.32): "month_name_damaged",
    (40, 10, 0, 20, 1048.32): "on_off_input",
    (40, 600, 4, 960, 968.32): "day_order_with_a_gap",
}


@pytest.mark.parametrize(
    ("name", "expected"), [(name, sums) for sums, names in CASES.items() for name in names.split()]
)
def test_an_export_gives_its_known_sums(data_folder, name, expected):
    if name.endswith("parquet"):
        pytest.importorskip("pyarrow")
    path = data_folder.parent / "cases" / (name if "." in name else f"{name}.csv")
    record = dpc.read_record(path, "valve", "temp")
    sums = np.nansum(record.u), np.nansum(record.y)
    assert_allclose([len(record), record.dt, np.isnan(record.y).sum(), *sums], expected)
