"""What a program written against an earlier release relies on."""

import ast
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.interface import public_interface

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.parametrize("release", ["v1-interface.json", "v1-interface-24c19c6.json"])
def test_every_released_name_argument_default_and_flag_remains(release):
    now = public_interface()
    for name, released in json.loads((FIXTURES / release).read_text()).items():
        assert name in now
        if name == "dpcfast.identify":  # its default is all the families, and these grow
            [families] = [each for each in released if each[0] == "families"]
            [present] = [each[2] for each in now[name] if each[0] == "families"]
            assert set(ast.literal_eval(families[2])) <= set(ast.literal_eval(present))
            families[2] = present
        by_position = [each for each in released if each[1].startswith("POSITIONAL")]
        assert now[name][: len(by_position)] == by_position, name
        assert all(each in now[name] for each in released), name
        added = [each for each in now[name] if each not in released]
        assert all(default is not None for _, _, default in added), name


@pytest.mark.parametrize("name", ["adaptive", "adaptive-dynamic", "order"])
def test_a_pickled_plant_test_goes_on_as_it_did(name):
    folder = FIXTURES / "v1-plant-tests"
    test = pickle.loads((folder / f"{name}.pickle").read_bytes())
    with np.load(folder / "results.npz") as results:
        test.tell(results[f"{name}_y"])
        assert_allclose(test.ask(), results[f"{name}_next"], atol=1e-5)
    assert len(test.history) == 3
