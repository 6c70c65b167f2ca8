"""A few dozen of the random jobs. `run.sh` runs as many as asked."""

import pytest
from promises import Job


# Beyond the first forty: λ so low that the image grows patterns, tiny scans, and least budgets.
@pytest.mark.parametrize("seed", [*range(40), 547, 1275, 1596, 1610, 1636, 2996])
def test_every_promise_holds(seed: int) -> None:
    job = Job.draw(seed)
    assert job.check() == "done" or job.options, job
