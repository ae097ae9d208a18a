"""Share users out among eight servers, so that each server gets an eighth of every film's viewers.

`python examples/ratings.py FOLDER` leaves the made-up ratings in that folder, to try the command line on.
"""

import sys
import tempfile

import numpy as np
import pandas as pd

import gpudisc

SERVERS = 8

generator = np.random.default_rng(0)
ratings = pd.DataFrame(
    {
        "user": 2**60 + generator.integers(5000, size=60_000),
        "film": [f"tt{film:04}" for film in (500 * generator.random(60_000) ** 3).astype(int)],
        "year": generator.integers(2023, 2026, size=60_000),
    }
)

with tempfile.TemporaryDirectory() as scratch:
    folder = sys.argv[1] if __name__ == "__main__" and sys.argv[1:] else f"{scratch}/ratings"
    # As Spark would write them: a folder for each year, so that one user's ratings lie in several files.
    ratings.to_parquet(folder, partition_cols=["year"], basename_template="part-{i}.parquet")

    viewers = gpudisc.read(folder, pairs=("film", "user"))
    result = gpudisc.split(viewers, SERVERS, checkpoint=f"{scratch}/state")

servers = pd.Series(result.labels, index=viewers.column_names, name="server")
print(f"{len(servers):,} users on {SERVERS} servers.")
print(f"No server is more than {result.discrepancy:g} viewers off its share of any film.")
