"""Colouring edges one at a time: native/fans.h in plain Python, since no two steps are independent."""

from ...array_types import Array

NONE = -1


class FanColorer:
    def __init__(self, ends: Array, degree: Array, color: Array, palette: int, is_bipartite: bool) -> None:
        self._ends, self._color, self._is_bipartite = ends.tolist(), color, is_bipartite
        self._edges: list[dict[int, int]] = [{} for _ in range(len(degree))]  # by colour, at each vertex
        # A colour that is free at two vertices lies below twice the larger degree.
        self._taken = [bytearray(min(palette, 2 * count + 1)) for count in degree.tolist()]
        self._lowest = [0] * len(degree)

    def insert(self, listed: Array) -> None:
        for edge in listed.tolist():
            (u, v), color = self._ends[edge], int(self._color[edge])
            if color == NONE and (color := self._free_at(u, v)) == NONE:
                if not self._is_bipartite:
                    self._insert_by_fan(edge)
                    continue
                self._swap_path(v, color := self._free_at(u, u), self._free_at(v, v))
            self._set_color(edge, color)

    def _insert_by_fan(self, edge: int) -> None:
        x, fan = self._ends[edge][0], [edge]
        place: dict[int, int] = {}
        next_wish: dict[int, int] = {}
        while (last := self._free_at(x, y := self._across(fan[-1], x))) == NONE:
            last = self._free_at(y, y, next_wish.get(y, 0))
            next_wish[y] = last + 1
            if last in place:
                if self._swap_path(x, last, self._free_at(x, x)) != self._across(fan[place[last] - 1], x):
                    del fan[place[last] :]
                break
            place[last] = len(fan)
            fan.append(self._edges[x][last])
        colors = [self._clear(each) for each in fan[1:]]
        for each, color in zip(fan, [*colors, last], strict=True):
            self._set_color(each, color)

    def _swap_path(self, v: int, first: int, second: int) -> int:
        path = []
        while first in self._edges[v]:
            edge = self._edges[v][first]
            self._clear(edge)
            path.append((edge, second))
            v, first, second = self._across(edge, v), second, first
        for edge, color in path:
            self._set_color(edge, color)
        return v

    def _free_at(self, u: int, v: int, start: int = 0) -> int:
        if len(self._taken[u]) < len(self._taken[v]):
            u, v = v, u
        taken = self._taken[u]
        self._lowest[u] = max(taken.find(0, self._lowest[u]), 0)
        color = taken.find(0, max(start, self._lowest[u]))
        while color in self._edges[v]:
            color = taken.find(0, color + 1)
        return color

    def _across(self, edge: int, v: int) -> int:
        return int(self._ends[edge][0] ^ self._ends[edge][1] ^ v)

    def _set_color(self, edge: int, color: int) -> None:
        self._color[edge] = color
        for v in self._ends[edge]:
            self._edges[v][color] = edge
            if color < len(self._taken[v]):
                self._taken[v][color] = 1

    def _clear(self, edge: int) -> int:
        color = int(self._color[edge])
        for v in self._ends[edge]:
            del self._edges[v][color]
            if color < len(self._taken[v]):
                self._taken[v][color] = 0
                self._lowest[v] = min(self._lowest[v], color)
        return color
