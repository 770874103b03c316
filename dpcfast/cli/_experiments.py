"""Several logs of one plant as one record, with a gap between them."""

import argparse
from dataclasses import replace

import numpy as np

import dpcfast as dpc
from dpcfast.cli._common import read_log
from dpcfast.cli._destination import is_among
from dpcfast.data import LONGEST_SHORT_GAP

_SAME_DT = 0.01  # a share by which two clocks may differ


def read_experiments(options: argparse.Namespace, more_inputs: list[str]) -> "dpc.Record":
    inputs = [*options.inputs, *more_inputs]
    files, records = [options.file, *options.more_files], list["dpc.Record"]()
    if len(files) == 1:
        return read_log(options, inputs, options.outputs)
    for i, file in enumerate(files):
        if is_among(file, files[:i]):
            raise ValueError(f"{file} is given twice")
        print(f"{file}:")
        try:
            one = argparse.Namespace(**vars(options) | {"file": file})
            record = read_log(one, inputs, options.outputs)
            _require_alike(record, records[0] if records else record, files[0])
        except ValueError as error:
            raise ValueError(f"{file}: " * (str(file) not in str(error)) + str(error)) from None
        records.append(record)
    u, y = (_joined([getattr(record, name) for record in records]) for name in "uy")
    notes = tuple(
        f"{f.name}: {note}" for f, r in zip(files, records, strict=True) for note in r.notes
    )
    return replace(records[0], u=u, y=y, time=None, notes=notes)


def _require_alike(record: "dpc.Record", first: "dpc.Record", first_file: object) -> None:
    names, wanted = (each.input_names + each.output_names for each in (record, first))
    if list(map(str.casefold, names)) != list(map(str.casefold, wanted)):
        raise ValueError(f"its columns are {list(names)}, but {first_file} has {list(wanted)}")
    own, usual = record.dt or 0, first.dt or 0
    if abs(own - usual) > _SAME_DT * usual:
        times = [f"{dt:g} s" if dt else "unknown" for dt in (own, usual)]
        raise ValueError(
            f"its sample time is {times[0]}, but that of {first_file} is {times[1]}; "
            "--resample with --dt puts timed logs on one grid"
        )


def _joined(tables: list[np.ndarray]) -> np.ndarray:
    gap = np.full((LONGEST_SHORT_GAP + 1, tables[0].shape[1]), np.nan)
    return np.vstack([part for table in tables for part in (gap, table)][1:])
