"""The flags of `dpcfast fit` that tell the search what the user knows of the plant."""

import argparse
from typing import Any

import numpy as np

import dpcfast as dpc
from dpcfast import _checks

SIGN_FLAGS = {"raises": 1, "lowers": -1, "no_effect": 0}


def add_knowledge(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what you know; repeat a flag for more pairs").add_argument
    pairs: dict[str, Any] = {"nargs": 2, "action": "append", "metavar": ("INPUT", "OUTPUT")}
    add("--raises", **pairs, help="this gain is positive")
    add("--lowers", **pairs, help="this gain is negative")
    add("--no-effect", **pairs, help="there is no such path")
    add(
        "--settling-time",
        type=float,
        metavar="SECONDS",
        help="the longest that a response can take; in samples if the log has no sample time",
    )
    add("--setpoint", metavar="COLUMN", help="that of a single loop which was in automatic")
    add(
        "--input-before",
        type=float,
        nargs="+",
        metavar="VALUE",
        help="each input's value while the plant rested, if the log begins with a step",
    )
    add(
        "--leave-out",
        nargs=2,
        action="append",
        metavar=("FIRST", "LAST"),
        help="a period not to fit, by rows counted from 0, or by stamps like '2024-05-31 14:30'",
    )


def signs_of(options: argparse.Namespace, record: "dpc.Record") -> Any:
    signs = np.full((len(record.output_names), len(record.input_names)), np.nan)
    for name, sign in SIGN_FLAGS.items():
        flag = f"--{name.replace('_', '-')}"
        for input_, output in getattr(options, name) or []:
            [j] = _checks.positions(flag, [input_], record.input_names, "inputs")
            [i] = _checks.positions(flag, [output], record.output_names, "outputs")
            if abs(signs[i, j] - sign) > 0:
                raise ValueError(f"{flag} {input_} {output} contradicts another flag")
            signs[i, j] = sign
    return None if np.isnan(signs).all() else signs


def periods_of(options: argparse.Namespace) -> list[tuple[Any, ...]]:
    given = options.leave_out or []
    return [tuple(int(end) if end.isdecimal() else end for end in pair) for pair in given]
