import io
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.domain.arrays import mean, median
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import Maintenance
from rotorwatch.domain.repairs import Repair
from rotorwatch.state import storage
from rotorwatch.state.memory import Memory

STORED = storage.encode("thing", 2, {"a": [np.arange(300.0), None], "b": np.float32(2)})


def test_data_comes_back_with_the_same_fingerprint():
    data = storage.decode("thing", 2, STORED, "x")
    assert data["a"][0].tolist() == list(range(300))
    assert storage.fingerprint(data) == storage.fingerprint(
        {"a": [np.arange(300.0), None], "b": np.float32(2)}
    )


def test_a_newer_or_different_file_is_refused_by_name():
    with pytest.raises(UserError, match="x has thing format 2, and this release reads up to 1"):
        storage.decode("thing", 1, STORED, "x")
    with pytest.raises(UserError, match="x holds a thing, not a bundle"):
        storage.decode("bundle", 2, STORED, "x")


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint16, np.float32, ">f8"])
def test_packed_arrays_come_back_whole(dtype):
    array = np.random.default_rng(0).integers(0, 99, (3, 70, 50)).astype(dtype)[:, ::2].swapaxes(0, 2)
    back = storage.decode("thing", 2, storage.encode("thing", 2, {"a": array}, packed=True), "x")["a"]
    np.testing.assert_array_equal(back, array, strict=True)
    assert back.flags.c_contiguous and back.flags.writeable


@pytest.mark.parametrize("entry", ['"<f8", [999]', '"<f8", [1001]', '"<f8", [9999999999]', '"|O", [1000]'])
def test_a_packed_array_of_another_size_or_of_objects_is_refused(entry):
    sound, content = storage.encode("thing", 1, {"a": np.zeros(1000)}, packed=True), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(sound)) as old, zipfile.ZipFile(content, "w") as new:
        new.writestr("0.zst", old.read("0.zst"))
        new.writestr("data.json", old.read("data.json").decode().replace('"<f8", [1000]', entry))
    with pytest.raises(UserError, match="damaged"):
        storage.decode("thing", 1, content.getvalue(), "x")


@pytest.mark.parametrize("packed", [False, True])
def test_damage_anywhere_is_refused_or_harmless(packed):
    refused, stored = 0, storage.encode("thing", 2, {"a": [np.arange(600.0) % 50, None], "b": 2}, packed)
    for at in range(len(stored)):
        for damaged in (stored[:at], stored[:at] + bytes([stored[at] ^ 0x55]) + stored[at + 1 :]):
            try:
                assert storage.encode("thing", 2, storage.decode("thing", 2, damaged, "x"), packed) == stored
            except UserError as error:
                refused += str(error).startswith("x is damaged")
    assert refused > 1.5 * len(stored)


def test_a_pickled_array_is_not_loaded():
    array, content = io.BytesIO(), io.BytesIO()
    np.save(array, np.array([{}], object))
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("0.npy", array.getvalue())
        archive.writestr("data.json", '{"kind": "thing", "version": 1, "data": {"a": {"$array": "0.npy"}}}')
    with pytest.raises(UserError, match="damaged"):
        storage.decode("thing", 1, content.getvalue(), "x")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    storage.write_atomically(tmp_path / "file", b"old")
    monkeypatch.setattr(storage.os, "fsync", full)
    with pytest.raises(UserError, match="No space left"):
        storage.write_atomically(tmp_path / "file", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_memory_follows_turbines_by_name():
    then, now = {"turbine": ["a", "b"]}, {"turbine": ["c", "b"]}
    old, new = Memory(then), Memory(now)
    old.rolling("window", 3).append(np.arange(8).reshape(2, 4))
    window = new.rolling("window", 3, fill=-1)
    new.load(old.dump(), then)
    assert window.last().tolist() == [[-1, -1, -1], [5, 6, 7]]


@given(st.lists(st.integers(1, 12), max_size=20))
def test_a_rolling_window_holds_the_latest(sizes):
    window, everything = Memory({"turbine": ["a", "b"]}).rolling("window", 9, 2, fill=0), [0] * 9
    by_turbine_and_signal = np.array([[[1, 2]], [[3, 4]]])
    for size in sizes:
        everything += range(len(everything), len(everything) + size)
        window.append(np.array(everything[-size:])[:, None] * by_turbine_and_signal)
        assert (window.last() == np.array(everything[-9:])[:, None] * by_turbine_and_signal).all()


@pytest.mark.filterwarnings("ignore:.*(All-NaN|empty) slice")
@pytest.mark.parametrize("length", [1, 2, 5, 18, 32, 33, 144])
@given(st.integers(0, 2**32), st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(-1, 3))
def test_statistics_agree_with_numpy(length, seed, sizes, axis):
    random, axis, shape = np.random.default_rng(seed), min(axis, len(sizes) - 1), sizes.copy()
    shape[axis] = length
    values = np.where(random.random(shape) < 0.4, np.nan, random.normal(size=shape))
    np.testing.assert_allclose(median(values, axis), np.nanmedian(values, axis))
    np.testing.assert_allclose(mean(values, axis), np.nanmean(values, axis))


def test_each_piece_meets_the_fate_that_it_declares(farm):
    def pieces(memory):
        return [
            memory.under(repair="reset", retraining="keep").rolling("a", 2, "temperature", fill=1).last(),
            memory.under(repair="reset", retraining="reset", component="generator").array(
                "b", "turbine", fill=1
            ),
            memory.under(repair="adapt", retraining="keep", settings=("x.",)).array("c", "turbine", fill=1),
        ]

    old = Memory(farm.labels)
    a, b, c = pieces(old)
    a[:] = b[:] = c[:] = 0
    for retrained, changed, reset in (
        (False, ["y"], [0, 0, 0]),
        (True, [], [0, 1, 0]),
        (False, ["x.y"], [0, 0, 1]),
    ):
        loaded = pieces(new := Memory(farm.labels))
        new.load(old.dump(), farm.labels, retrained, changed)
        assert [one.max() for one in loaded] == reset
    for turbine, component in (("T02", "gearbox"), ("T03", "generator")):
        event = Maintenance(farm=farm.name, turbine=turbine, component=component, time="2024-01-01")
        old.repair(Repair(event=event, entered=event.seconds), farm)
    assert np.argwhere(a.all(1)).tolist() == [[1, 0], [1, 1], [2, 2]]
    assert (b.tolist(), c.any()) == ([0, 0, 1, 0], False)
