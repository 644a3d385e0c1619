import subprocess
import sys

PROGRAM = """
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

from rotorwatch.models.temperature.lean_river import linear_model

linear_model.LinearRegression().learn_one({"x": 1.0}, 2.0)
assert "scipy.stats" not in sys.modules

from river import proba

with ThreadPoolExecutor(3) as pool:
    found = pool.map(lambda _: {import_module("river.proba.gaussian").Gaussian, proba.Gaussian}, range(3))
prediction = linear_model.BayesianLinearRegression().predict_dist_one({"x": 1.0})
assert list(found) == [{type(prediction)}] * 3
"""


def test_rivers_distributions_are_imported_only_for_a_program_that_uses_them_and_only_once():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
