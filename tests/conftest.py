from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile("fuzz", max_examples=5000, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def shared_problems():
    folder = Path(__file__).parents[2] / "shared" / "problems"
    if not folder.is_dir():
        pytest.skip("the benchmark job files in ../shared are not part of a clone")
    return folder
