"""Improving an edge colouring along alternating paths: native/kempe.h in plain Python."""

from typing import NamedTuple

from ...array_types import Array, Int32s, Int64s
from .fans import NONE, FanColorer


class ColorClasses(NamedTuple):
    """While colour c only gives edges away, they are members[first[c] : first[c] + size[c]]."""

    first: Int64s
    size: Int64s
    cursor: Int64s  # where the search within each goes on
    members: Int32s
    position: Int32s  # of each edge among the members


class EdgeColorer(FanColorer):
    def __init__(self, ends: Array, degree: Array, color: Array, palette: int, is_bipartite: bool) -> None:
        super().__init__(ends, degree, color, palette, is_bipartite)
        self._degree, self._random = degree.tolist(), 0

    def uncolor(self, listed: Array) -> None:
        for edge in listed.tolist():
            self._clear(edge)
        self._color[listed] = NONE

    def fit(self, pending: Array, state: Array, *, limit: int, until: int) -> None:
        count, self._random, work = state.tolist()
        while count and work < until:
            work, k = work + 1, self._draw(count)
            edge = int(pending[k])
            u = self._ends[edge][self._draw(2)]
            v = self._across(edge, u)
            if not 0 <= (color := self._free_at(u, v)) < limit:
                color, spare = self._some_free(u, limit), self._some_free(v, limit)
                end, path = self._follow(v, color, spare)
                work += len(path)
                if end != u:
                    self._swap_path(v, color, spare)
                elif self._draw(2):
                    pending[k] = path[0]
                    self.uncolor(pending[k : k + 1])
                    self._set_color(edge, color)
                    continue
                else:
                    other = self._draw(limit)
                    work += len(self._follow(v, other, spare)[1])
                    self._swap_path(v, other, spare)
                    continue
            self._set_color(edge, color)
            count -= 1
            pending[k] = pending[count]
        state[:] = count, (self._random + 2**63) % 2**64 - 2**63, work

    def transfer(self, transfers: Array, classes: ColorClasses) -> None:
        first, size, cursor, members, position = classes
        for giver, taker, left in transfers.tolist():
            while left:
                cursor[giver] %= size[giver]
                loose = [
                    v
                    for v in self._ends[members[first[giver] + cursor[giver]]]
                    if taker not in self._edges[v]
                ]
                cursor[giver] += 1
                if not loose or len(path := self._follow(loose[0], giver, taker)[1]) % 2 == 0:
                    continue
                self._swap_path(loose[0], giver, taker)
                for leaving, joining in zip(path[::2], path[1::2], strict=False):
                    position[joining], members[position[leaving]] = position[leaving], joining
                size[giver] -= 1
                last = members[first[giver] + size[giver]]
                position[last] = position[path[-1]]
                members[position[last]] = last
                left -= 1

    def _follow(self, v: int, first: int, second: int) -> tuple[int, list[int]]:
        path = []
        while first in self._edges[v]:
            path.append(self._edges[v][first])
            v, first, second = self._across(path[-1], v), second, first
        return v, path

    def _some_free(self, v: int, limit: int) -> int:
        color = self._free_at(v, v, self._draw(self._degree[v]))
        return color if 0 <= color < limit else self._free_at(v, v)

    def _draw(self, below: int) -> int:
        self._random = (self._random * 6364136223846793005 + 1442695040888963407) % 2**64
        return int((self._random >> 32) * below >> 32)
