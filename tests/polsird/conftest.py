import pytest

import bayes_epi as be


@pytest.fixture(scope="session")
def outbreak():
    return be.simulated_regions(5)


@pytest.fixture(scope="session")
def fitted(outbreak):
    return be.PolSIRD(outbreak.data, policies=outbreak.policies).fit(seed=1, progress=False)
