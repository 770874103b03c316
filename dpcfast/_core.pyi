import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

PANEL_ROWS: int

def instruction_set() -> str: ...
def is_within(values: _Floats, largest: float, /) -> bool: ...
def select_instruction_set(name: str, /) -> None: ...
def supported_instruction_sets() -> list[str]: ...

class Rls:
    def __init__(
        self,
        features: int,
        outputs: int,
        forgetting: float,
        initial_covariance: float,
        limit: float,
        /,
    ) -> None: ...
    def try_update(self, x: object, y: object, /) -> bool: ...
    def update_many(self, x: _Floats, y: _Floats, /) -> _Floats: ...
    def coefficients(self) -> _Floats: ...
    def error(self) -> _Floats: ...
    def factors(self) -> tuple[_Floats, _Floats]: ...
    def restore(
        self, coefficients: _Floats, triangle: _Floats, diagonal: _Floats, error: _Floats, /
    ) -> None: ...

class Reservoir:
    def __init__(
        self, weights: _Floats, gain: float, drive_weights: _Floats, bias: _Floats, leak: float, /
    ) -> None: ...
    def run(self, drive: _Floats, state: _Floats, states: _Floats | None) -> None: ...

class Network:
    def __init__(
        self, reservoir: Reservoir, readout: _Floats, direct: _Floats, intercept: _Floats, /
    ) -> None: ...
    def run(self, u: _Floats, state: _Floats, y: _Floats) -> None: ...
    def roll_out(
        self,
        u: _Floats,
        state: _Floats,
        start: NDArray[np.int64],
        input: NDArray[np.int64],
        in_float: bool,
        y: _Floats,
        sensitivity: _Floats,
    ) -> None: ...

class MoveProblem:
    def __init__(
        self,
        horizon: int,
        moves: int,
        input_table: _Floats,
        output_table: _Floats,
        penalty: float,
        /,
    ) -> None: ...
    def build(
        self,
        predicted: _Floats,
        sensitivity: _Floats,
        offset: _Floats,
        setpoint: _Floats,
        previous: _Floats,
        /,
    ) -> bool: ...
    def refine(self, sides: NDArray[np.int8], corrections: int, x: _Floats) -> bool: ...
    def first_input(self, x: _Floats, previous: _Floats, /) -> _Floats: ...
    def arrays(self) -> tuple[_Floats, _Floats, _Floats, _Floats, _Floats]: ...
