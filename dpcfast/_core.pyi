from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Indices = NDArray[np.int64]
_Text = bytes | bytearray

PANEL_ROWS: int
UNDECIDED: int

def room_for_text(size: int, /) -> bytearray: ...
def count_lines(text: _Text, /) -> int: ...
def measure_lines(
    text: _Text, separator: str, count: int, /
) -> tuple[_Indices, _Indices, NDArray[np.int32], NDArray[np.int32]]: ...
def split_row(row: _Text, separator: str, /) -> list[bytes]: ...
def cut_column(
    text: _Text,
    starts: _Indices,
    stops: _Indices,
    separator: str,
    positions: NDArray[np.uint32],
    skip: int,
) -> _Indices: ...
def read_numbers(
    text: _Text, starts: _Indices, stops: _Indices, /
) -> tuple[_Floats, NDArray[np.uint8]]: ...
def label_cells(
    text: _Text, starts: _Indices, stops: _Indices, digits_alike: bool, /
) -> NDArray[np.int32]: ...
def instruction_set() -> str: ...
def is_within(values: _Floats, largest: float, /) -> bool: ...
def largest_corners(forms: _Floats, /) -> tuple[_Floats, _Floats]: ...
def select_instruction_set(name: str, /) -> None: ...
def select_terms(
    table: _Floats,
    target: _Floats,
    used: NDArray[np.bool_],
    variables: NDArray[np.int64],
    candidates: NDArray[np.int64],
    most_terms: int,
    n_forced: int,
    dependence: float,
    least_err: float,
    /,
) -> tuple[int, NDArray[np.int64], _Floats, _Floats, _Floats]: ...
def solve_design(
    blocks: Sequence[tuple[_Floats, float, _Floats, NDArray[np.int64]]],
    limits: _Floats,
    log_weights: int,
    power: float,
    tolerance: float,
    most_steps: int,
    variables: _Floats,
) -> bool: ...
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
    def snapshot(self) -> tuple[_Floats, tuple[_Floats, _Floats], _Floats]: ...
    def restore(
        self, coefficients: _Floats, triangle: _Floats, diagonal: _Floats, error: _Floats, /
    ) -> None: ...

class Reservoir:
    def __init__(
        self, weights: _Floats, gain: float, drive_weights: _Floats, bias: _Floats, leak: float, /
    ) -> None: ...
    def run(self, drive: _Floats, state: _Floats, states: _Floats | None) -> None: ...
    def run_pair(self, drives: _Floats, pair: _Floats, states: _Floats | None) -> None: ...
    @property
    def is_dense(self) -> bool: ...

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

class Screen:
    def __init__(self, sensors: _Floats, /) -> None: ...
    def try_check(self, y: object, expected: object, setpoint: object, /) -> int: ...
    def arrays(self) -> dict[str, _Floats]: ...

class MoveProblem:
    def __init__(
        self,
        blocks: NDArray[np.int64],
        input_table: _Floats,
        output_table: _Floats,
        is_limited: NDArray[np.bool_],
        penalty: float,
        /,
    ) -> None: ...
    def retune(self, input_table: _Floats, output_table: _Floats, /) -> None: ...
    def build(
        self,
        predicted: _Floats,
        sensitivity: _Floats,
        offset: _Floats,
        setpoint: _Floats,
        previous: _Floats,
        zones: bool,
        /,
    ) -> bool: ...
    def refine(self, sides: NDArray[np.int8], corrections: int, x: _Floats) -> bool: ...
    def first_input(self, x: _Floats, previous: _Floats, /) -> _Floats: ...
    def arrays(self) -> tuple[_Floats, _Floats, _Floats, _Floats, _Floats]: ...

class PlantSampler:
    def __init__(
        self,
        directions: _Floats,
        counts: Sequence[int],
        joint: bool,
        on_surface: bool,
        key: Sequence[int],
        /,
    ) -> None: ...
    def draw(self, samples: NDArray[np.uint64], /) -> _Floats: ...
    def judge(self, first: int, count: int, /) -> NDArray[np.uint8]: ...

class Polynomial:
    def __init__(
        self, inputs: int, term_counts: Sequence[int], factors: NDArray[np.int64], /
    ) -> None: ...
    def run(
        self, coefficients: _Floats, table: _Floats, first: int, tangents: _Floats | None
    ) -> int: ...
    def simulate(
        self,
        coefficients: _Floats,
        origins: _Floats,
        inputs: _Floats,
        given: _Floats,
        rest_inputs: _Floats | None,
        rest_outputs: _Floats | None,
        try_lanes: bool,
        /,
    ) -> tuple[_Floats, int, bool]: ...
    def filter(
        self,
        coefficients: _Floats,
        table: _Floats,
        usable: NDArray[np.bool_],
        jacobian: _Floats | None,
    ) -> int: ...
    def predict(
        self,
        coefficients: _Floats,
        table: _Floats,
        windows: NDArray[np.int64],
        y: _Floats,
        jacobian: _Floats | None,
        residual_jacobian: _Floats | None,
    ) -> int: ...

class InverseLoop:
    learning: bool
    manual: bool
    returning: bool
    exploring: int
    def __init__(
        self,
        reservoir: Reservoir,
        rls: Rls,
        delay: int,
        input_range: _Floats,
        output_range: _Floats,
        fade: float,
        exploration: int,
        observer_gain: float,
        log_ratios: _Floats,
        /,
    ) -> None: ...
    def try_step(self, y: object, setpoint: object, /) -> int: ...
    def replay(self, u: _Floats, y: _Floats, washout: int, /) -> int: ...
    def arrays(self) -> dict[str, _Floats]: ...

def run_linear(matrix: _Floats, states: _Floats, rows: _Floats) -> None: ...
def path_states(
    coefficients: tuple[float, ...], delay: int, u: _Floats, edges: _Indices, starts: _Floats
) -> _Floats: ...
def whiten(
    time_constant: float, variance: float, steps: _Floats, table: _Floats, estimates: _Floats | None
) -> float: ...
