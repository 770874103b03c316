"""Corrupted files, checkpoints, states and pickles."""

import copy
import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dpcfast as dpc
from tests.robustness.odd_values import ODD_NUMBERS, ODD_SHAPES, odd_versions, some
from tests.robustness.outcomes import Faults, numbers_in
from tests.robustness.subjects import (
    CONTROLLERS,
    MODELS,
    PLANTS,
    STEPPERS,
    TESTS,
    Y,
    made,
    plant_for,
    sized_for,
    use,
)

SAVED = [*MODELS, "PLSDA", "RLS", "Reservoir", "InverseController", *TESTS]
_ABSENT = object()


def spoiled(arrays, count, rng):
    """Copies of a dict of arrays, each with one entry odd or absent, and their descriptions."""
    trials = [
        (name, *version)
        for name, array in arrays.items()
        for version in [*odd_versions(array), ("absent", lambda rng: _ABSENT)]
    ]
    for name, description, odd in some(trials, count, rng):
        changed = arrays | {name: odd(rng)}
        yield f"{name}={description}", {k: v for k, v in changed.items() if v is not _ABSENT}


def places_in(settings, path=()):
    if isinstance(settings, dict | list):
        for key in settings if isinstance(settings, dict) else range(len(settings)):
            yield (*path, key)
            yield from places_in(settings[key], (*path, key))


def spoiled_headers(header, count, rng):
    values = [None, True, -1, 0, 3, 10**6, 10**400, 0.5, 1e308, np.nan, "", "text", [], [[]], {}]
    trials = [(place, odd) for place in places_in(header) for odd in [*values, _ABSENT]]
    for (*parents, key), odd in some(trials, count, rng):
        changed = owner = copy.deepcopy(header)
        for parent in parents:
            owner = owner[parent]
        if odd is _ABSENT:
            del owner[key]
        else:
            owner[key] = odd
        yield f"{[*parents, key]}={odd!r:.20}", changed


def spoiled_files(path, count, rng):
    """Rewrites `path` with one fault after another, and gives a description of each."""
    whole = path.read_bytes()
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays.pop("header")))
    for description, changed in spoiled(arrays, count, rng):
        members = {
            k: v if isinstance(v, np.ndarray) else np.array(v, object) for k, v in changed.items()
        }
        np.savez(path, header=json.dumps(header), **members)
        yield description
    for description, changed in spoiled_headers(header, count, rng):
        np.savez(path, header=json.dumps(changed), **arrays)
        yield description
    with zipfile.ZipFile(io.BytesIO(whole)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for _ in range(count // 4):
        path.write_bytes(_with_noise(whole, len(whole), rng))
        yield "noise in the archive"
        # Behind a correct checksum, so that it reaches the reader of .npy headers.
        (victim,) = some(members, 1, rng)
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, _with_noise(content, 80, rng) if name == victim else content)
        yield f"noise in {victim}"


def _with_noise(content, within, rng):
    start, length = rng.integers(within), rng.integers(1, 4)
    return content[:start] + rng.bytes(length) + content[start + length :]


@pytest.mark.parametrize("kind", SAVED)
def test_a_corrupted_file_is_refused_by_name_or_usable(kind, rng, effort):
    path, faults = Path("saved.npz"), Faults()
    made(kind).save(path)
    for description in spoiled_files(path, 24 * effort, rng):
        with faults.unless_explained(description):
            try:
                loaded = dpc.load(path)
            except ValueError as error:
                if str(path) not in str(error):
                    faults.append(f"{description}: {error} does not name the file")
                raise
            use(loaded)
    faults.require_none()


@pytest.mark.parametrize("kind", CONTROLLERS)
def test_a_corrupted_checkpoint_is_refused_and_changes_nothing_or_resumes(kind, rng, effort):
    def run(plant, controller, end, resume):
        setpoints = None if kind == "DRTO" else sized_for(kind, Y[:4])
        options = {"n_samples": end, "checkpoint": path, "resume": resume}
        return dpc.run_loop(plant, controller, setpoints, **options)

    path, faults = Path("checkpoint.npz"), Faults()
    run(plant_for(kind), made(kind), 2, resume=False)
    for description in spoiled_files(path, 8 * effort, rng):
        pair = plant_for(kind), made(kind)
        before = numbers_in([each.get_state() for each in pair])
        with faults.unless_explained(description):
            try:
                assert np.isfinite(run(*pair, 3, resume=True).u).all()
            except ValueError as error:
                if str(path) not in str(error):
                    faults.append(f"{description}: {error} does not name the file")
                assert_array_equal(numbers_in([each.get_state() for each in pair]), before)
    faults.require_none()


@pytest.mark.parametrize("kind", [*CONTROLLERS, *PLANTS, *STEPPERS])
def test_a_corrupted_state_is_refused_and_changes_nothing_or_is_usable(kind, rng, effort):
    source, faults = made(kind), Faults()
    use(source)
    no_states = [(repr(odd), odd) for odd in (None, 3, "text", [], {}, {1: 2})]
    for description, state in [*spoiled(source.get_state(), 30 * effort, rng), *no_states]:
        subject = made(kind)
        before = numbers_in(subject.get_state())
        with faults.unless_explained(description):
            try:
                subject.set_state(state)
            except ValueError:
                assert_array_equal(numbers_in(subject.get_state()), before)
                raise
            use(subject)
    faults.require_none()


def pickled(subject):
    """The pickle of all but its arrays, and those."""
    arrays, file = [], io.BytesIO()

    class Pickler(pickle.Pickler):
        def persistent_id(self, value):
            if type(value) is np.ndarray and value.dtype.kind in "fi":
                arrays.append(value)
                return len(arrays) - 1

    Pickler(file).dump(subject)
    return file.getvalue(), arrays


def unpickled(content, arrays):
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index):
            return np.array(arrays[index])

    return Unpickler(io.BytesIO(content)).load()


@pytest.mark.parametrize("kind", sorted({*SAVED, *CONTROLLERS, *PLANTS, *STEPPERS}))
def test_a_pickle_continues_alike_and_a_corrupted_one_cannot_crash(kind, rng, effort):
    """Pickles are not checked as files are, so any exception will do. The sanitizers and Numba's
    bounds checks, in `make sanitize`, see an access that strays without crashing."""
    subject, errors = made(kind), set()
    content, arrays = pickled(subject)
    changes = (ODD_SHAPES | ODD_NUMBERS).values()
    trials = [(i, change) for i in range(len(arrays)) for change in changes]
    for i, change in some(trials, 20 * effort, rng):
        with np.errstate(all="ignore"):
            odd = np.asarray(change(arrays[i], rng)).astype(arrays[i].dtype)
            try:
                use(unpickled(content, [*arrays[:i], odd, *arrays[i + 1 :]]))
            except Exception as error:
                errors.add(str(error))
    assert "index is out of bounds" not in errors, "Numba's code left its array"
    assert_array_equal(numbers_in(use(unpickled(content, arrays))), numbers_in(use(subject)))
