"""What the simulator's tests share."""

import pytest


@pytest.fixture(autouse=True)
def no_more_digits_than_paths_can_judge(six_digits):
    """No simulation here reaches even four."""
