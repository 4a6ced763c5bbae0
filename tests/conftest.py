import json
from pathlib import Path

import pytest

from nashmesh.agents import runtime

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def shared_ray():
    """One embedded Ray, and one pool of player actors, for every test that needs them."""
    with runtime.connect() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def market_answers():
    return json.loads((DATA / "market-expected.json").read_text())


@pytest.fixture(scope="session")
def case_answers():
    return json.loads((DATA / "cases-expected.json").read_text())
