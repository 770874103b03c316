"""How a controller's step went."""

from enum import StrEnum


class Status(StrEnum):
    """How a step went. Members equal their lower-case names.

    With SENSOR_LOST, OSCILLATING, MODEL_MISMATCH, STUCK, UNTESTED_INPUT, SLOWED and
    ITERATION_LIMIT the controller goes on as well as it can. With any other that a controller
    gives, but OK, the step made no move.
    """

    OK = "ok"
    BAD_MEASUREMENT = "bad_measurement"
    BAD_SETPOINT = "bad_setpoint"
    MODEL_FAILED = "model_failed"
    COST_FAILED = "cost_failed"
    SOLVER_FAILED = "solver_failed"
    MANUAL = "manual"
    SENSOR_LOST = "sensor_lost"
    MODEL_MISMATCH = "model_mismatch"
    STUCK = "stuck"
    UNTESTED_INPUT = "untested_input"
    ITERATION_LIMIT = "iteration_limit"
    OSCILLATING = "oscillating"
    SLOWED = "slowed"  # an MPC has lowered its speed to end a swing
    # These two occur only in a log.
    PLANT_FAILED = "plant_failed"  # applying the input raised
    CONTROLLER_FAILED = "controller_failed"  # a user's controller gave an input that is not finite
    # And these only in the log of an OpcUaPlant.
    ADVISING = "advising"  # all is well, but the plant is read-only
    LINK_DOWN = "link_down"
    READING_MISSING = "reading_missing"  # an MPC goes on from its prediction
    WRITE_REFUSED = "write_refused"
    INPUT_UNUSABLE = "input_unusable"  # it cannot be read, or is far outside its limits
    OVERRIDDEN = "overridden"  # an input does not have the value that was written
    SERVER_FAULT = "server_fault"  # it answers, but says that it is not running
    OTHER_WRITER = "other_writer"  # another loop writes to the heartbeat
    LATE = "late"  # samples take longer than the period
    BAD_SETTING = "bad_setting"  # an operator's limit is bad or crossed, so the last good one holds
    CANNOT_LOG = "cannot_log"  # it controls, but cannot write the log or the checkpoint


# In the order of csrc/kernels/control/status.hpp.
STEP_STATUSES = (
    Status.OK,
    Status.MANUAL,
    Status.BAD_MEASUREMENT,
    Status.BAD_SETPOINT,
    Status.MODEL_FAILED,
    Status.SOLVER_FAILED,
    Status.ITERATION_LIMIT,
    Status.SENSOR_LOST,
    Status.MODEL_MISMATCH,
    Status.STUCK,
    Status.UNTESTED_INPUT,
    Status.OSCILLATING,
    Status.SLOWED,
)
WARNINGS = (
    Status.OSCILLATING,
    Status.SLOWED,
    Status.SENSOR_LOST,
    Status.MODEL_MISMATCH,
    Status.STUCK,
    Status.UNTESTED_INPUT,
    Status.ITERATION_LIMIT,
)
CAUSES = {
    Status.BAD_MEASUREMENT: "A reading is missing, or a million spans from what the model expects.",
    Status.BAD_SETPOINT: "A set-point is not finite, or is a million spans from its output.",
    Status.MODEL_FAILED: "The model diverged, or refused its state or its inputs.",
    Status.COST_FAILED: "The cost is not finite on any plan that was tried.",
    Status.SOLVER_FAILED: "The solver found no answer that could be verified.",
    Status.ITERATION_LIMIT: (
        "The solver reached max_iterations. The move keeps the limits on the inputs, but is not "
        "the best, and may not keep those on the outputs."
    ),
}
