"""The promise of equal bits, held against answers that were recorded on another machine."""

import json

import digests
import pytest

JOBS = digests.jobs()


@pytest.mark.parametrize("name", JOBS)
def test_this_machine_gives_the_recorded_bits(native, name):
    assert digests.digest_of(JOBS[name], native) == json.loads(digests.RECORDED.read_text())[name]
