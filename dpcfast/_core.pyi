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

class Screen:
    def __init__(self, sensors: _Floats, /) -> None: ...
    def try_check(self, y: object, expected: object, setpoint: object, /) -> int: ...
    def check_preview(self, rows: _Floats, in_force: _Floats, /) -> None: ...
    def arrays(self) -> dict[str, _Floats]: ...

_Positions = NDArray[np.int64]

class SparseRows:
    def __init__(
        self, rows: int, columns: int, row_of: _Positions, column_of: _Positions, values: _Floats, /
    ) -> None: ...

class Model:
    def output(self) -> _Floats: ...
    def advance(self, u: _Floats, /) -> _Floats | None: ...
    def advance_along(
        self, u: _Floats, directions: _Floats, /
    ) -> tuple[_Floats, _Floats] | None: ...
    def roll_out(
        self, plan: _Floats, starts: _Positions, inputs: _Positions, exact: bool, /
    ) -> tuple[int, _Floats, _Floats]: ...
    def is_defined_at(self, u: _Floats, /) -> bool: ...
    def state(self) -> _Floats: ...
    def read(self) -> _Floats: ...
    def shift(self, change: _Floats, /) -> None: ...

# The arguments of these are in csrc/bindings/stepping.cpp and predictive.cpp.
def linear_model(*parts: object) -> Model: ...
def network_model(*parts: object) -> Model: ...
def polynomial_model(*parts: object) -> Model: ...
def delayed_model(inner: Model, delays: _Positions, /) -> Model: ...
def hosted_model(host: object, *sizes: int) -> Model: ...
def predict(
    model: Model, moved: _Positions, linearised: _Positions, spans: _Floats, plan: _Floats, /
) -> tuple[int, _Floats, _Floats, _Floats]: ...

class Parts:
    def __init__(self, model: Model, host: object, *screens_and_wiring: object) -> None: ...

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
