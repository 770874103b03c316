import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dpcfast as dpc
from tests.reading.logs import FEED, LEVEL, N, assert_log, gapped, lines, read

LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nDecimal_Separator\t,\nDate\t2023/08/21\n"
    "Time\t23:58:00,25\n***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t30\t30\t\n"
    "Y_Unit_Label\tVolts\tVolts\t\nX0\t0,0E+0\t0,0E+0\t\nDelta_X\t5,0\t5,0\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tfeed\tlevel\tComment\n"
)


@pytest.mark.parametrize(
    "text",
    [
        "time,feed,level\nCount,30,30\n" + lines("{t},{u},{y}"),
        "time,feed,level\nLow,0,0\nHigh,10,100\n\n" + lines("{s},{u},{y}"),
        "time,feed,level\ns,kg/s,%\nGain:,1,1\n" + lines("{s},{u},{y}"),
        "feed,,level,\nPoints:,30,Points:,30\n" + lines("{t},{u},{t},{y}"),
        "Name;feed;Name;level\nSampleTime[s];5;SampleTime[s];5\nOffset;0;Offset;0\n"
        + lines("{s};{u};{s};{y}"),
        LVM + lines("{s}\t{u}\t{y}").replace(".", ","),
        LVM + lines("{s}\t{u}\t{y}").replace("\n", "\tstart\n", 1),
        LVM + lines("\t{u}\t{y}"),
        LVM
        + lines("{s}\t{u}\t{y}", range(9))
        + LVM[LVM.index("\t\nCh") :]
        + lines("{s}\t{u}\t{y}", range(9, N)),
        "time,feed,level\n"
        + lines("{t},+ {u},{y}", range(9))
        + "# new day\n"
        + lines("{t},{u},{y}", range(9, N)),
        'Trend:,"Skid"\nPeriod:,"5" s\n\nHeader:,Date,Time,"feed","level"\n'
        + lines("Data,{t:%m/%d/%Y,%H:%M:%S};000,{u},{y}"),
        "time;feed;level;;,,\n" + lines("{t};{u};{y};;,") + ";;;;,,\n" * 3,
        "time;feed;level,,\n" + lines("{t};{u};{y},,"),
        "time,feed,level,note\n" + lines("{t},{u},{y},ok\0\0\0\0"),
        "time,note,feed,level\n" + lines("{t},batch 7\0b,{u},{y}"),
        "time,note,feed,level\n" + lines('{t},"a ""big""\none",{u},{y}'),
        "time feed level\n" + lines("{t} {u} {y}"),
    ],
)
def test_what_surrounds_the_table_is_no_sample(tmp_path, text):
    assert_log(read(tmp_path, text))


@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
def test_a_title_may_stand_over_bare_numbers(tmp_path, separator):
    text = "Tank rig, second run of the day, feed and level\n" + lines("{u}" + separator + "{y}")
    assert_log(read(tmp_path, text, 1, 2), dt=None)
    with pytest.raises(ValueError, match="taken for a title"):
        read(tmp_path, text)


def test_a_long_file_with_an_accent_only_in_its_names(tmp_path):
    text = "feed;level °C\r\n" + "".join(f"{k};{k},5\r\n" for k in range(200_000))
    record = read(tmp_path, text.encode("cp1252"), outputs="level °C")
    assert_array_equal(record.y[:, 0], np.arange(200_000) + 0.5)


def test_a_block_of_zeros_never_joins_two_rows(tmp_path):
    rows = lines("{t},{u},{y}").splitlines(keepends=True)
    rows[8:10] = [rows[8][:-3] + "\0" * 30 + rows[9][-2:]]
    record = read(tmp_path, "time,feed,level\n" + "".join(rows))
    assert_log(record, gapped(FEED, [8, 9]), gapped(LEVEL, [8, 9]))


def test_dropping_rows_is_not_advised_where_most_would_go(tmp_path):
    with pytest.raises(ValueError, match="check the names") as caught:
        read(tmp_path, "feed,level\n" + lines("{u},{y}") + lines("{u},{y},1", range(15)))
    assert "skip_bad_rows" not in str(caught.value)


def test_a_loop_that_was_killed_and_resumed_has_each_sample_once(tmp_path):
    csv, checkpoint = tmp_path / "loop.csv", tmp_path / "loop.npz"

    def run(n_samples, resume):
        plant = dpc.plants.LinearPlant.from_lags([[2]], time_constant=5, dt=1)
        controller = dpc.MPC(plant, u0=0, u_min=-9, u_max=9, du_max=0.1)
        files = {"csv": csv, "checkpoint": checkpoint, "resume": resume}
        return dpc.run_loop(plant, controller, [1], n_samples=n_samples, **files)

    first = run(10, resume=False)
    early = checkpoint.read_bytes()
    run(18, resume=True)
    checkpoint.write_bytes(early)  # as a kill leaves them: an old checkpoint, and a torn row
    csv.write_bytes(csv.read_bytes()[:-40])
    rest = run(N, resume=True)
    record = dpc.read_record(csv, "u1", "y1")
    assert_log(record, np.vstack([first.u, rest.u]), np.vstack([first.y, rest.y]), dt=None)
    assert_array_equal(dpc.read_table(csv)["sample"], range(N))


@pytest.mark.parametrize("style", ["", ".3e", ".17g", ".3f", "+.12f", ".0f"])
def test_numbers_are_rounded_as_python_rounds_them(tmp_path, style):
    rng = np.random.default_rng(0)
    cells = [
        format(x, style)
        for x in (rng.normal(size=999) * 10.0 ** rng.uniform(-30, 30, 999)).tolist()
    ]
    for mark in ".,":
        text = "feed;level\n" + "".join(f"{cell};0.5\n" for cell in cells).replace(".", mark)
        assert_array_equal(read(tmp_path, text).u[:, 0], list(map(float, cells)))
