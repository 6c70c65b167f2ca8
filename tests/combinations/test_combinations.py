"""A few dozen of the random jobs. `run.sh` runs as many as asked."""

import pytest
from promises import Job


# The last are jobs in which λ fell until the image grew patterns, and a named budget was too small.
@pytest.mark.parametrize("seed", [*range(40), 1275, 1596])
def test_every_promise_holds(seed: int) -> None:
    job = Job.draw(seed)
    assert job.check() == "done" or job.options, job
