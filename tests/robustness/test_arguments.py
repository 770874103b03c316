"""Odd arguments at every public entry."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import dpcfast as dpc
from tests.robustness.cases import CASES, EXEMPT
from tests.robustness.odd_values import SAME_NUMBERS, odd_versions, some
from tests.robustness.outcomes import Faults, numbers_in
from tests.robustness.subjects import U0, Y0, made, use

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def for_each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


def arrays_in(arguments):
    return {name: value for name, value in arguments.items() if isinstance(value, np.ndarray)}


def public_entries():
    """The names, with the methods that take an argument."""
    for module in (dpc, dpc.ic, dpc.plants):
        for name in module.__all__:
            entry = getattr(module, name)
            if inspect.isclass(entry):
                yield name, entry
                for member, method in inspect.getmembers(entry, inspect.isroutine):
                    is_own = any(
                        member in vars(base) and base.__module__.startswith("dpcfast")
                        for base in entry.__mro__
                    )
                    if is_own and member[0] != "_" and takes_arguments(method):
                        yield f"{name}.{member}", method
            elif callable(entry) and takes_arguments(entry):
                yield name, entry


def takes_arguments(function):
    return callable(function) and bool(inspect.signature(function).parameters.keys() - {"self"})


def test_every_public_entry_has_a_case_or_a_reason():
    """An inherited method needs a case in one of the classes that share it."""
    exempt = {name for names in EXEMPT.values() for name in names}
    functions = [case.prepared()[0] for case in CASES]
    tried = {getattr(function, "__func__", function) for function in functions}
    tried |= {base for each in tried if inspect.isclass(each) for base in each.__bases__}
    entries = dict(public_entries())
    missing = [
        name
        for name, entry in entries.items()
        if not {name, name.split(".")[-1]} & exempt
        and not getattr(entry, "__isabstractmethod__", False)
        and getattr(entry, "__func__", entry) not in tried
    ]
    assert not missing
    assert exempt <= {name.split(".")[-1] for name in entries} | entries.keys()


@for_each(CASES)
def test_an_odd_argument_is_used_or_refused_with_a_reason(case, rng, effort):
    working, faults = case.working_arguments(), Faults()
    trials = [
        (name, *version)
        for name in case.argument_names()
        for version in odd_versions(working.get(name))
    ]
    for name, description, odd in some(trials, (2 if case.is_slow else 12) * effort, rng):
        function, owner = case.prepared()
        arguments = case.working_arguments() | {name: odd(rng)}
        with faults.unless_explained(f"{name}={description}"):
            state = owner.get_state() if hasattr(owner, "get_state") else None
            try:
                result = function(**arguments)
            except ValueError:
                if state is not None:
                    assert_array_equal(numbers_in(owner.get_state()), numbers_in(state))
                raise
            if not case.is_slow:
                use(result)
                use(owner)
    faults.require_none()


@for_each([case for case in CASES if case.name != "ODEPlant"])  # each one compiles for a second
def test_the_call_works_and_the_layout_of_its_arrays_changes_nothing(case, rng, effort):
    def outcome(layout):
        function, owner = case.prepared()
        arguments = case.working_arguments()
        arrays = arrays_in(arguments)
        given = {name: layout(array.copy()) for name, array in arrays.items()}
        numbers = numbers_in([function(**arguments | given), owner])
        for name, array in arrays.items():
            assert_array_equal(given[name].astype(float), array, f"{name} was modified")
        return numbers

    expected = outcome(lambda array: array)
    count = (1 if case.is_slow else 3) * effort * bool(arrays_in(case.arguments()))
    for name in some(SAME_NUMBERS, count, rng):
        assert_array_equal(outcome(SAME_NUMBERS[name]), expected, name)


@pytest.mark.parametrize("layout", SAME_NUMBERS)
def test_the_paths_that_skip_conversion_take_any_layout(layout, instruction_set):
    def results(x, y):
        rls = dpc.RLS(2, n_outputs=2)
        rls.update(x, y)
        return numbers_in([rls, made("InverseController").step(x, y), made("Reservoir").step(x)])

    assert_array_equal(results(*map(SAME_NUMBERS[layout], (U0, Y0))), results(U0, Y0))


def test_an_integer_too_large_for_a_float_is_refused_by_name():
    with pytest.raises(ValueError, match="leak must be a finite number"):
        dpc.ESN(leak=10**400)


def test_renaming_a_plants_outputs_cannot_shrink_what_its_equations_fill():
    plant = made("VanDeVusse")
    plant.output_names = ("one",)
    assert_array_equal(plant.step(plant.inputs), made("VanDeVusse").step(plant.inputs))


def test_a_sparse_matrix_that_points_outside_itself_is_refused():
    stray = sparse.csr_array(([0.5], [10**8], [0, 1]), shape=(1, 1))
    with pytest.raises(ValueError, match="A is not a valid sparse matrix"):
        dpc.plants.LinearPlant(stray, 1, 1)


def test_the_paths_that_skip_conversion_respect_a_mask():
    hidden, controller = np.ma.array(Y0, mask=[True, False]), made("InverseController")
    controller.step(hidden, U0)
    assert controller.status is dpc.Status.BAD_MEASUREMENT
    with pytest.raises(ValueError, match=r"y\[0\] is NaN"):
        made("RLS").update(U0, hidden)
