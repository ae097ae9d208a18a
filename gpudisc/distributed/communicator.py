"""Workers that run one program in step, and what they exchange."""

import itertools
import pickle
from typing import Any, TypeVar

import numpy as np

from ..backends.array_types import Array
from .runs import Frames, Run

Value = TypeVar("Value")
# Up to this many bytes, an array goes to everyone whole, which saves a round of messages.
SMALL_BYTES = 2**14


class Communicator:
    """All workers must make the same calls in the same order. Results do not depend on how many they are."""

    def __init__(self, run: Run, addresses: list[str], rank: int) -> None:
        self._run, self._addresses, self.rank = run, addresses, rank
        self._rounds = itertools.count()
        self._early: dict[tuple[int, int], Frames] = {}

    def gather(self, own: dict[int, Value]) -> dict[int, Value]:
        """Everyone's values, in the order of their keys."""
        found = self._exchange([own] * len(self._addresses))
        return dict(sorted((pair for each in found for pair in each.items()), key=lambda pair: pair[0]))

    def combine(self, own: Array, operation: np.ufunc = np.add) -> Array:
        """Of everyone's arrays, element by element. The operation must not round.

        Each worker combines one slice, and passes that on. So its traffic does not grow with their number.
        """
        if len(self._addresses) == 1:
            return own

        def combined(arrays: list[Array]) -> Array:
            total = arrays[0].astype(own.dtype)
            for array in arrays[1:]:
                operation(total, array, out=total)
            return total

        if own.nbytes <= SMALL_BYTES:
            return combined(self._exchange([own] * len(self._addresses)))
        slices = self._exchange(
            [narrowed(each) for each in np.array_split(own.ravel(), len(self._addresses))]
        )
        whole = self._exchange([narrowed(combined(slices))] * len(self._addresses))
        return np.concatenate(whole, dtype=own.dtype).reshape(own.shape)

    def _exchange(self, outgoing: list[Any]) -> list[Any]:
        """Send each worker its value, which must not change afterwards, and return the one from each."""
        round, pickled = next(self._rounds), dict[int, Frames]()
        others = [rank for rank in range(len(outgoing)) if rank != self.rank]
        for rank in others:
            if id(value := outgoing[rank]) not in pickled:
                pickled[id(value)] = _frames_of(value)
            self._run.send(self._addresses[rank], (round, self.rank), pickled[id(value)])
        incoming = list(outgoing)
        for rank in others:
            while (round, rank) not in self._early:
                label, content = self._run.receive()
                self._early[tuple(label)] = content
            header, *buffers = self._early.pop((round, rank))
            incoming[rank] = pickle.loads(header, buffers=buffers)
        return incoming


def _frames_of(value: Any) -> Frames:
    buffers: list[pickle.PickleBuffer] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes > SMALL_BYTES:
            buffers.append(buffer)
        return buffer.raw().nbytes <= SMALL_BYTES

    header = pickle.dumps(value, protocol=5, buffer_callback=stays_inside)
    return [header, *(buffer.raw() for buffer in buffers)]


def narrowed(numbers: Array) -> Array:
    """Integers in the fewest bytes."""
    if numbers.dtype.kind != "i" or not numbers.size:
        return numbers
    return numbers.astype(np.min_scalar_type(min(int(numbers.min()), -int(numbers.max()) - 1)))
