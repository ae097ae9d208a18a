"""The state of a sharded job after each phase. All workers have the same, so any may supply it."""

import copy

import numpy as np

from .. import __version__
from ..engine.resumable import State
from ..formats.results.checkpoint import CLUSTER_MARK, check_folder, digest, read_checkpoint, write_checkpoint
from ..inputs.part_names import parts_of
from ..inputs.sizes import shares_and_sizes
from .communicator import Communicator
from .runs import Run
from .settings import Settings
from .shards import Shard


class Checkpoints:
    """They stay in the workers' memory, which outlasts the loss of some of them."""

    def __init__(self, run: Run, communicator: Communicator) -> None:
        self._run, self._communicator = run, communicator
        self.first = 0  # the number of the one that this attempt went on from

    def latest(self) -> State | None:
        communicator, own = self._communicator, self._held()
        numbers = communicator.gather({communicator.rank: own["number"] if own else 0})
        holder = max(numbers, key=numbers.__getitem__)
        self.first = self._run.checkpoints = numbers[holder]
        if min(numbers.values()) < self.first:
            own = communicator.broadcast(own, root=holder)
        self._keep(own)
        return copy.deepcopy(own)

    def save(self, state: State) -> None:
        self._write(state | {"number": self._run.checkpoints + 1})
        self._run.checkpoints += 1

    def _held(self) -> State | None:
        return self._run.kept

    def _keep(self, state: State | None) -> None:
        self._run.kept = state

    def _write(self, state: State) -> None:
        self._keep(copy.deepcopy(state))


class FolderCheckpoints(Checkpoints):
    """The first worker keeps them in a folder, which outlasts all workers and the caller."""

    def __init__(
        self, run: Run, communicator: Communicator, shards: dict[int, Shard], settings: Settings
    ) -> None:
        super().__init__(run, communicator)
        assert settings.checkpoint is not None
        self._folder = settings.checkpoint
        own = {k: (_digest_of_shard(shard), shard.rows.shape[1]) for k, shard in shards.items()}
        digests, widths = zip(*communicator.gather(own).values(), strict=True)
        self._identity = {CLUSTER_MARK: __version__, "input": digest(*digests)}
        self._identity |= _decisive_options(settings, columns=sum(widths))

    def _held(self) -> State | None:
        if self._communicator.rank:
            return None
        check_folder(self._folder)
        saved = read_checkpoint(
            self._folder, self._identity, may_differ=(CLUSTER_MARK, "effort", "time limit")
        )
        if saved is None:
            return None
        if saved.is_of_same_run:
            return saved.state
        # The search cannot go on with the same bits, but its best answer is still a good start.
        assignment, *_ = saved.state.get("answer") or saved.state["present"]
        return {"start": assignment, "number": 1}

    def _keep(self, state: State | None) -> None:
        """The folder has it."""

    def _write(self, state: State) -> None:
        if not self._communicator.rank:
            write_checkpoint(self._folder, self._identity, state)


def _decisive_options(settings: Settings, *, columns: int) -> dict[str, str]:
    """The backend, the threads and the workers change no bit, so they may differ."""
    options, weights = settings.options, settings.row_weights
    parts = None if settings.parts is None else parts_of(settings.parts, columns=columns)
    return {
        "parts": "" if parts is None else digest(*shares_and_sizes(parts.amounts, columns)),
        "sizes": "kept" if settings.keeps_sizes else "free",
        "objective": settings.objective,
        "row weights": digest("" if weights is None else np.asarray(weights, np.float64)),
        "effort": repr(options.allowed_effort),
        "time limit": repr(options.time_limit if options.time_limit is None else float(options.time_limit)),
        "seed": repr(int(options.seed)),
    }


def _digest_of_shard(shard: Shard) -> str:
    rows = shard.rows
    return digest(repr((tuple(map(int, rows.shape)), rows.is_constant)), rows.start, rows.column, rows.entry)
