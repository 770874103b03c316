import copy
import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from dpcfast.data import _saving

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(model, tmp_path):
    model.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, header=None, **changes):
    with np.load(path) as archive:
        arrays = dict(archive) | changes
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | (header or {}))
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})


def claiming(shape):
    """The start of an .npy file, with none of its values."""
    file = io.BytesIO()
    layout = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, layout)
    return file.getvalue()


def add_member(path, content, compression=zipfile.ZIP_DEFLATED, size=None):
    """`size` is what the archive's directory says that it unpacks to."""
    with zipfile.ZipFile(path, "a", compression) as archive:
        archive.writestr("extra.npy", content)
        archive.getinfo("extra.npy").file_size = size or len(content)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "density": 0.1,
            "feedback": True,
            "feedthrough": True,
            "ridge": [0.1, 1],
            "input_range": (-5, 40),
        },
    ],
)
def test_a_loaded_model_is_the_same_model(record, tmp_path, options):
    model = dpc.ESN(40, **options).fit(record)
    model.save(tmp_path / "no suffix")
    for twin in (
        dpc.load(tmp_path / "no suffix"),
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
    ):
        assert_array_equal(
            twin.simulate(record.u, record.y[:9]), model.simulate(record.u, record.y[:9])
        )
        assert_array_equal(twin.stepper().step([20, 1]), model.stepper().step([20, 1]))
        for name in (
            "options",
            "input_names_",
            "output_names_",
            "dt_",
            "ridge_",
            "validation_error_",
        ):
            assert getattr(twin, name) == getattr(model, name)


def test_an_unfitted_model_pickles_but_is_not_saved(tmp_path):
    model = dpc.ESN(7, leak=0.3)
    assert pickle.loads(pickle.dumps(model)).options == model.options
    assert not hasattr(model, "ridge_")
    with pytest.raises(ValueError, match="not fitted"):
        model.save(tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())


def test_files_of_format_version_1_open_on_every_instruction_set(instruction_set):
    """The fixtures and what they gave when saved are never regenerated."""
    recorded = json.loads((FIXTURES / "v1-results.json").read_text())
    u, y = np.array(recorded["u"]), np.array(recorded["y"])
    model, rls, reservoir = (
        dpc.load(FIXTURES / f"v1-{kind}.npz") for kind in ("esn", "rls", "reservoir")
    )
    assert (model.input_names_, model.output_names_, model.dt_) == (
        ("feed", "steam"),
        ("T", "P"),
        2,
    )
    assert_allclose(model.simulate(u), recorded["esn"], rtol=1e-10)
    assert_allclose(rls.update_many(u, y), recorded["rls"], rtol=1e-8)
    assert_allclose(reservoir.step(u[0]), recorded["reservoir"], atol=1e-12)


def test_a_narmax_of_format_version_1_opens_on_every_instruction_set(instruction_set):
    """Likewise never regenerated."""
    recorded = json.loads((FIXTURES / "v1-narmax-results.json").read_text())
    model, u, y = dpc.load(FIXTURES / "v1-narmax.npz"), recorded["u"], recorded["y"]
    assert_allclose(model.simulate(u), recorded["simulate"], rtol=1e-9)
    assert_allclose(model.predict(u, y, 3), recorded["predict"], rtol=1e-9)
    assert_allclose(model.validation_r_squared_, recorded["validation"])
    assert {
        name: [term.name for term in terms] for name, terms in model.terms_.items()
    } == recorded["terms"]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("factors", lambda factors: factors + np.array([40, 0]), "does not exist"),
        ("factors", lambda factors: factors * [1, 0], "does not exist"),
        ("factors", lambda factors: factors + np.array([0, 1e9]), "the lags must"),
        ("factors", lambda factors: factors[:, :0], "the model is empty"),
        ("owner", lambda owner: owner[::-1], "do not fit"),
        ("owner", lambda owner: owner + 0.5, "whole numbers"),
        ("coefficients", lambda values: values[1:], "has shape"),
    ],
)
def test_a_damaged_narmax_is_refused_by_name(name, change, message, tmp_path):
    path = tmp_path / "model.npz"
    path.write_bytes((FIXTURES / "v1-narmax.npz").read_bytes())
    with np.load(path) as archive:
        changed = change(archive[name])
    rewrite(path, **{name: changed})
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        dpc.load(path)


def test_a_failed_save_keeps_the_old_file(model, path, monkeypatch):
    def fail_halfway(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    before = path.read_bytes()
    monkeypatch.setattr(np, "savez_compressed", fail_halfway)
    with pytest.raises(OSError, match="disk full"):
        model.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda p: p.write_bytes(p.read_bytes()[:-50]), "not a complete .npz"),
        (lambda p: p.write_text("u,y\n1,2\n"), "not a dpcfast file"),
        (lambda p: np.savez(p, x=[1]), "no header"),
        (lambda p: rewrite(p, {"version": 2}), "version 2, which needs a newer dpcfast"),
        (lambda p: rewrite(p, {"version": 2}, rest=np.array(["new"])), "needs a newer dpcfast"),
        (lambda p: rewrite(p, {"version": True}), "damaged: its format version is True"),
        (lambda p: rewrite(p, {"kind": None}), "damaged: its kind is None"),
        (lambda p: rewrite(p, rest=np.zeros(45, np.int8)), "rest holds values of type int8"),
        (lambda p: add_member(p, claiming((10**6, 10**6))), r"claims the shape \(1000000, 1000000"),
        (lambda p: add_member(p, b"no array"), "damaged"),
        (lambda p: add_member(p, claiming((0,)), zipfile.ZIP_BZIP2), "compressed in a way"),
        (lambda p: add_member(p, claiming((2**28,)), size=2**31), "too large.*limit.*is 2 GiB"),
        (lambda p: rewrite(p, {"notes": " " * 2**24}), "its header unpacks to"),
        (lambda p: rewrite(p, {"kind": "os.system"}), "holds a 'os.system'"),
        (lambda p: rewrite(p, {"settings": []}), "damaged"),
        (lambda p: rewrite(p, rest=None), "lacks 'rest'"),
        (lambda p: rewrite(p, bias=np.zeros(3)), "bias has shape"),
        (lambda p: rewrite(p, gain=np.nan), "gain is not finite"),
        (lambda p: rewrite(p, input_weights=np.zeros((45, 3))), "does not fit"),
        (lambda p: rewrite(p, rest=np.array([{}], object)), "allow_pickle"),
    ],
)
def test_a_bad_file_is_refused_by_name(path, damage, message):
    damage(path)
    with pytest.raises(ValueError, match=message):
        dpc.load(path)


def test_a_file_that_could_not_be_opened_is_not_saved(model, path, monkeypatch):
    before = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    monkeypatch.setattr(_saving, "_MOST_BYTES", size)
    dpc.load(path).save(path.with_name("at the limit"))
    monkeypatch.setattr(_saving, "_MOST_BYTES", size - 1)
    for call in (model.save, dpc.load):
        with pytest.raises(ValueError, match="too large"):
            call(path)
    assert path.read_bytes() == before


def test_a_number_is_not_taken_for_an_open_file():
    with pytest.raises(TypeError, match="path must be the path of a file, got 987"):
        dpc.load(987)


def test_a_flipped_bit_is_caught_or_harmless(model, record, path):
    whole, expected = path.read_bytes(), model.simulate(record.u[:5])
    rng = np.random.default_rng(0)
    refused = 0
    for position in np.r_[rng.integers(len(whole), size=60), -rng.integers(1, 800, size=200)]:
        damaged = bytearray(whole)
        damaged[position] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            loaded = dpc.load(path)
        except ValueError:
            refused += 1
        else:
            assert_array_equal(loaded.simulate(record.u[:5]), expected)
    assert refused > 50
