"""Workers that start together share one cache of kernels. Each `compiled` here stands for a process."""

import os
import runpy

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from rotorwatch.domain.arrays import compiled

SINGLE, DOUBLE = np.ones(4, np.float32), np.ones(4)


def kernel(path):
    return compiled(runpy.run_path(str(path), run_name=__name__)["first"])


@pytest.fixture
def source(tmp_path):
    (path := tmp_path / "kernels.py").write_text("def first(values):\n    return values[0] + 1\n")
    return path


def test_two_that_save_at_once_never_leave_code_for_the_wrong_types(source, monkeypatch):
    def overtaken(*arguments):
        monkeypatch.undo()
        for index in source.parent.rglob("*.nbi"):
            index.unlink()  # The other had looked before it was written.
        kernel(source)(DOUBLE)
        IndexDataCacheFile._save_data(*arguments)

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", overtaken)
    kernel(source)(SINGLE)
    later = kernel(source)
    assert (later(SINGLE), later(DOUBLE)) == (2, 2)
    assert later.stats.cache_hits.total() == 2


def test_one_that_is_killed_while_saving_never_leaves_the_code_of_the_release_before(source, monkeypatch):
    def killed(*_):
        raise SystemExit

    assert kernel(source)(DOUBLE) == 2
    source.write_text(source.read_text().replace("+ 1", "+ 2"))
    os.utime(source, (0, 0))
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(IndexDataCacheFile, "_save_data", killed)
        kernel(source)(DOUBLE)
    assert kernel(source)(DOUBLE) == 3
