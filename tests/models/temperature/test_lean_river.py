import subprocess
import sys

PROGRAM = """
import sys
from rotorwatch.models.temperature.lean_river import linear_model

linear_model.LinearRegression().learn_one({"x": 1.0}, 2.0)
print("scipy.stats" in sys.modules)

from river.proba import Gaussian

print(isinstance(linear_model.BayesianLinearRegression().predict_dist_one({"x": 1.0}), Gaussian))
"""


def test_rivers_distributions_are_imported_only_for_a_program_that_uses_them():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "True"]
