"""Workers that run one program in step, and what they exchange."""

import itertools
import pickle
from typing import Any, Self, TypeVar, cast

import numpy as np

from ..backends.array_types import Array
from .links import Frames
from .runs import Run

Value = TypeVar("Value")
# Up to this many bytes, an array goes to everyone whole, which saves a round of messages.
SMALL_BYTES = 2**14


class Communicator:
    """All workers must make the same calls in the same order. Results do not depend on how many they are."""

    def __init__(self, run: Run, addresses: list[str], rank: int) -> None:
        self._run, self._addresses = run, addresses
        self.rank, self.size = rank, len(addresses)
        self._rounds = itertools.count()
        self._early: dict[tuple[int, int], Frames] = {}

    @classmethod
    def alone(cls) -> Self:
        """For one process, which sends nothing."""
        return cls(cast(Run, None), [""], rank=0)

    def gather(self, own: dict[int, Value]) -> dict[int, Value]:
        """Everyone's values, in the order of their keys."""
        found = self.exchange([own] * self.size)
        return dict(sorted((pair for each in found for pair in each.items()), key=lambda pair: pair[0]))

    def broadcast(self, own: Value, *, root: int) -> Value:
        """That worker's value."""
        return self.gather({root: own} if self.rank == root else {})[root]

    def barrier(self) -> None:
        self.gather({})

    def slice_width(self, count: int) -> int:
        return max(-(-count // self.size), 1)

    def slice_of(self, count: int, rank: int | None = None) -> slice:
        """The items that a worker owns, by default this one."""
        first = self.slice_width(count) * (self.rank if rank is None else rank)
        return slice(min(first, count), min(first + self.slice_width(count), count))

    def combine(self, own: Array, operation: np.ufunc = np.add) -> Array:
        """Of everyone's arrays, element by element. The operation must not round.

        Each worker combines one slice, and passes that on. So its traffic does not grow with their number.
        """
        if self.size == 1:
            return own
        if own.nbytes <= SMALL_BYTES:
            return _combined(self.exchange([own] * self.size), operation, own.dtype)
        whole = self.exchange([narrowed(self.combine_slice(own.ravel(), operation))] * self.size)
        return np.concatenate(whole, dtype=own.dtype).reshape(own.shape)

    def combine_slice(self, own: Array, operation: np.ufunc = np.add) -> Array:
        """This worker's slice of `combine`, along the first axis."""
        slices = [own[self.slice_of(len(own), rank)] for rank in range(self.size)]
        outgoing = [each if rank == self.rank else narrowed(each) for rank, each in enumerate(slices)]
        return _combined(self.exchange(outgoing), operation, own.dtype)

    def exchange(self, outgoing: list[Value]) -> list[Value]:
        """Send each worker its value, which must not change afterwards, and return the one from each."""
        round, pickled = next(self._rounds), dict[int, Frames]()
        others = [rank for rank in range(self.size) if rank != self.rank]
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


def _combined(arrays: list[Array], operation: np.ufunc, dtype: np.dtype[Any]) -> Array:
    total = arrays[0].astype(dtype)
    for array in arrays[1:]:
        operation(total, array, out=total)
    return total


def _frames_of(value: Any) -> Frames:
    buffers: list[pickle.PickleBuffer] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes > SMALL_BYTES:
            buffers.append(buffer)
        return buffer.raw().nbytes <= SMALL_BYTES

    header = pickle.dumps(value, protocol=5, buffer_callback=stays_inside)
    return [header, *(buffer.raw() for buffer in buffers)]


def narrowed(numbers: Array) -> Array:
    """A copy, with integers in the fewest bytes."""
    if numbers.dtype.kind != "i" or not numbers.size:
        return numbers.copy()
    return numbers.astype(np.min_scalar_type(min(int(numbers.min()), -int(numbers.max()) - 1)))
