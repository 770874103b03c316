import faulthandler
import os
import sys
import zlib

import numpy as np
import pytest

_SECONDS_OF_A_HANG = 120


@pytest.fixture
def rng(request):
    """Each test's own stream. DPCFAST_TEST_SEED gives a sweep other ones."""
    seed = int(os.environ.get("DPCFAST_TEST_SEED", 0))
    return np.random.default_rng([seed, zlib.crc32(request.node.name.encode())])


@pytest.fixture
def effort():
    """A sweep multiplies the number of trials by DPCFAST_TEST_EFFORT."""
    return int(os.environ.get("DPCFAST_TEST_EFFORT", 1))


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own_and_never_hanging(tmp_path, monkeypatch, effort):
    monkeypatch.chdir(tmp_path)
    faulthandler.dump_traceback_later(_SECONDS_OF_A_HANG * effort, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()
