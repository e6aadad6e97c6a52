import numpy as np
import pandas as pd
import pytest

from bayes_epi.policy.objective import Objective
from bayes_epi.policy.problem import Search, Trial
from bayes_epi.policy.robustness import price_cautions
from bayes_epi.policy.rules import Schedule
from bayes_epi.policy.search import Outcomes


@pytest.mark.parametrize(
    ("harms", "allowed", "expected"),
    [
        ((10, 17, 3), True, ["With half or twice the price, another option is better, with 0 or 20 days."]),
        ((10, 30, 3), True, ["With twice the price, another option is better, with 20 days."]),
        ((10, 30, 3), False, []),
        ((10, 30, 4.99), True, []),
        ((10, 10, 30), True, []),
    ],
)
def test_a_choice_is_doubted_only_if_an_allowed_option_clearly_overtakes_it(harms, allowed, expected):
    days = np.array([10, 0, 20])
    noise = np.random.default_rng(0).normal(size=(3, 100))
    harm = np.array(harms)[:, None] + noise - noise.mean(axis=1, keepdims=True)
    outcomes = Outcomes(np.arange(300).reshape(3, 100), {"reward": -(harm + days[:, None]).ravel()})
    table = pd.DataFrame({"restriction_days": days, "feasible": [True, True, allowed]})
    trial, options = Trial(None, {}, Objective(reward=np.sum), 20), [Schedule(level) for level in (1, 0, 2)]
    search = Search(trial, trial, options, options, outcomes, table, own_policies=True)
    assert price_cautions(search, harm, "price", "days") == expected
    assert price_cautions(search, 0 * harm, "price", "days") == []
