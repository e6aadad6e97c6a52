import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayes_epi.engine import integrate
from bayes_epi.engine.reference import scan_path
from bayes_epi.families.seird.dynamics import DYNAMICS

DAYS = 8
RNG = np.random.default_rng(0)
POINT = [
    np.array([9e4, 900, 700, 200, 60, 90, 5000, 800, 3, 20, 50, 400.0]),
    np.array([0.3, 0.28, 0.08, 0.02, 0.1, 0.07, 3.0, 9e4, 155.0, 0.9]),
    np.array([[1.6], [0.05], [0.1], [0.5]]) * RNG.uniform(0.8, 1.2, (4, DAYS)),
]
WEIGHTS = RNG.normal(size=(len(DYNAMICS.series), DAYS))


def op_path(dynamics, initial, parameters, inputs):
    groups = zip((dynamics.states, dynamics.parameters, dynamics.inputs), (initial, parameters, inputs), strict=True)
    path = integrate(dynamics, {name: array[k] for names, array in groups for k, name in enumerate(names)})
    return pt.stack([path[name] for name in dynamics.series])


def compiled(build):
    arguments = [pt.vector(), pt.vector(), pt.matrix()]
    cost = (build(DYNAMICS, *arguments) * WEIGHTS).sum()
    return pytensor.function(arguments, [cost, *pt.grad(cost, arguments)], mode=pytensor.Mode("py", None))


@pytest.fixture(scope="module")
def ours():
    return compiled(op_path)


def test_value_and_gradient_match_scan(ours):
    for got, expected in zip(ours(*POINT), compiled(scan_path)(*POINT), strict=True):
        np.testing.assert_allclose(got, expected, rtol=1e-8, atol=1e-9)


def test_gradient_matches_finite_differences(ours):
    slopes = ours(*POINT)[1:]
    for k, array in enumerate(POINT):
        for _ in range(4):
            step = 1e-6 * array * RNG.normal(size=array.shape)
            up, down = (ours(*POINT[:k], array + sign * step, *POINT[k + 1 :])[0] for sign in (1, -1))
            assert (up - down) / 2 == pytest.approx((slopes[k] * step).sum(), rel=1e-4)


def test_regions_are_integrated_independently():
    values = dict(zip(DYNAMICS.arguments, [x for array in POINT for x in array], strict=True))
    scales = np.array([0.7, 1.0, 1.4])
    stacked = {name: np.tile(values[name], (3, 1)) for name in DYNAMICS.inputs}
    together = integrate(DYNAMICS, values | stacked | {"transmission": scales[:, None] * values["transmission"]})
    for scale, row in zip(scales, together["deaths"].eval(mode="FAST_COMPILE"), strict=True):
        alone = integrate(DYNAMICS, values | {"transmission": scale * values["transmission"]})
        np.testing.assert_allclose(row, alone["deaths"].eval(mode="FAST_COMPILE"))
