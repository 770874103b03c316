"""How a controller's step went."""

from enum import StrEnum


class Status(StrEnum):
    """With anything but OK the step made no move. Members equal their lower-case names."""

    OK = "ok"
    BAD_MEASUREMENT = "bad_measurement"
    BAD_SETPOINT = "bad_setpoint"
    MODEL_FAILED = "model_failed"
    COST_FAILED = "cost_failed"
    SOLVER_FAILED = "solver_failed"
    MANUAL = "manual"
    # These two occur only in a log.
    PLANT_FAILED = "plant_failed"  # applying the input raised
    CONTROLLER_FAILED = "controller_failed"  # a user's controller gave an input that is not finite
