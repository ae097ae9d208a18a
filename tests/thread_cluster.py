"""A cluster whose workers are threads of this process."""

import queue
from concurrent.futures import ThreadPoolExecutor

from gpudisc.distributed.rank import take_part
from gpudisc.distributed.settings import Settings
from gpudisc.distributed.shards import sources_of
from gpudisc.options import Options


class Run:
    """Its addresses are the inboxes themselves. It records every checkpoint that it keeps."""

    def __init__(self, kept=None):
        self.inbox, self.sent, self.checkpoints = queue.SimpleQueue(), 0, 0
        self.history = [kept]

    @property
    def kept(self):
        return self.history[-1]

    @kept.setter
    def kept(self, state):
        self.history.append(state)

    def report(self, done):
        pass

    def send(self, inbox, label, content):
        self.sent += sum(map(len, content))
        inbox.put((label, [bytearray(frame) for frame in content]))

    def receive(self):
        if isinstance(message := self.inbox.get(timeout=120), Exception):
            raise message
        return message


def in_threads(workers, work, runs=None):
    runs = runs or [Run() for _ in range(workers)]

    def perform(rank):
        try:
            return work(runs[rank], [run.inbox for run in runs], rank)
        except Exception as error:
            for run in runs:
                run.inbox.put(error)
            raise

    if workers == 1:
        return [perform(0)]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(perform, range(workers)))


def solve(matrix, *, shards=None, workers=1, runs=None, core=500, objective="absolute", **given):
    sources = dict(enumerate(sources_of(matrix, shards, {})))
    workers = min(len(runs) if runs else workers, len(sources))
    common = {name: given.pop(name) for name in ("effort", "backend", "time_limit", "seed") if name in given}
    settings = Settings(
        objective, Options(**{"effort": 1, "threads": 1} | common), core_entries=core, **given
    )

    def work(run, addresses, rank):
        own = {k: source for k, source in sources.items() if k % workers == rank}
        return take_part(run, addresses, rank, own, settings)

    return in_threads(workers, work, runs)[0].result


def balance(matrix, *, equal_sizes=False, **given):
    return solve(matrix, keeps_sizes=equal_sizes, **given)


def split(matrix, parts, *, exact_sizes=True, **given):
    return solve(matrix, parts=parts, keeps_sizes=exact_sizes, **given)
