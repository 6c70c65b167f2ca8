"""Runs random jobs, and shrinks each that breaks a promise to its fewest options."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from promises import Broken, Job


def outcome(seed: int) -> str:
    job = Job.draw(seed)
    try:
        return job.check()
    except Broken as broken:
        print(f"{seed}: {broken.args}\n    {job.shrunk(broken.args[0])}", flush=True)
        return "broken"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        seeds = range(arguments.first, arguments.first + arguments.count)
        counts = Counter(pool.map(outcome, seeds))
    print(dict(counts))
    sys.exit("broken" in counts)
