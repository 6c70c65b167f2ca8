"""A few dozen of the random jobs. `run.sh` runs as many as asked."""

import pytest
from promises import Job


# In the last, the ladder takes λ so low that the image grows patterns.
@pytest.mark.parametrize("seed", [*range(40), 1275])
def test_every_promise_holds(seed: int) -> None:
    job = Job.draw(seed)
    assert job.check() == "done" or job.options, job
