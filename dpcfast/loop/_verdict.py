"""One verdict on each sample, for the status tag, the heartbeat, the log and the terminal."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Self

from dpcfast._checks import Floats
from dpcfast.control import Status
from dpcfast.loop._outlook import Outlook


class Mode(IntEnum):
    """What a numeric status tag gets. Plants' logic depends on these numbers."""

    STOPPED = 0
    CONTROLLING = 1
    CONTROLLING_WITH_TROUBLE = 2
    MANUAL = 3
    HOLDING = 4


class Finding(NamedTuple):
    """It has no sentence where the plant's own message tells of it."""

    status: str
    sentence: str = ""


class Verdict(NamedTuple):
    status: str
    mode: Mode
    message: str

    @classmethod
    def of(cls, findings: Sequence[Finding], moves_an_input: bool, plant_message: str) -> Self:
        """`findings` come with the gravest first."""
        status = str(findings[0].status if findings else Status.OK)
        if status == Status.MANUAL:
            mode = Mode.MANUAL
        elif not moves_an_input:
            mode = Mode.HOLDING
        else:
            mode = Mode.CONTROLLING_WITH_TROUBLE if findings else Mode.CONTROLLING
        sentences = [plant_message, *(finding.sentence for finding in findings)]
        return cls(status, mode, " ".join(filter(None, sentences)))

    @property
    def is_controlling(self) -> bool:
        return self.mode in (Mode.CONTROLLING, Mode.CONTROLLING_WITH_TROUBLE)


STOPPED = Verdict("stopped", Mode.STOPPED, "")


class Outcome(NamedTuple):
    """How a sample went. `in_force` are the inputs as it found them."""

    verdict: Verdict
    y: Floats
    setpoint: Floats
    in_force: Floats
    wanted: Floats
    disturbances: Floats
    outlook: Outlook | None = None
