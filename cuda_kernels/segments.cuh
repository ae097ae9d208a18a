// Dividing rows or columns among teams by entries, and joining the teams' partial results.

// Entries [begin, end) of one segment (a row or a column). Exactly one piece of each segment, even
// of an empty one, is its head. A whole piece is the segment's only one.
struct Piece {
    i64 segment, begin, end;
    bool head, whole;
};

// Work is measured along a path that has one position for each segment, followed by one for each of its
// entries. This is the segment in [first, last) that holds a given position.
DEVICE i64 segment_at(const i64* start, i64 first, i64 last, i64 position) {
    i64 low = first, high = last - 1;
    while (low < high) {
        i64 middle = (low + high + 1) / 2;
        if (start[middle] + middle <= position) low = middle;
        else high = middle - 1;
    }
    return low;
}

// Cut segments [first, last) into equal shares of that path, so that neither a hub nor a run of empty
// segments can overload a team.
template <class Visit>
DEVICE void each_piece(Team team, const i64* start, i64 first, i64 last, Visit visit) {
    i64 origin = start[first] + first, finish = start[last] + last;
    i64 share = greater((finish - origin + team.count() - 1) / team.count(), team.least_share());
    i64 from = origin + share * team.index(), to = lesser(from + share, finish);
    if (from >= to) return;
    for (i64 j = segment_at(start, first, last, from), begin = start[j]; begin + j < to; j++) {
        i64 end = start[j + 1];
        bool head = begin + j >= from;
        visit(Piece{j, head ? begin : from - j - 1, lesser(end, to - j - 1), head, head && end + j < to});
        begin = end;
    }
}

DEVICE i64 team_sum(Team team, i64 value) {
    return team.reduce(value, [](i64 a, i64 b) { return a + b; });
}
DEVICE i64 team_max(Team team, i64 value) {
    return team.reduce(value, [](i64 a, i64 b) { return greater(a, b); });
}
DEVICE i64 team_or(Team team, i64 value) {
    return team.reduce(value, [](i64 a, i64 b) { return a | b; });
}

// Add the members' values to a result that starts at zero. `alone`: no other team adds to it.
DEVICE void reduce_add(Team team, i64* to, i64 value, bool alone = false) {
    value = team_sum(team, value);
    if (!team.leads()) return;
    if (alone) *to = value;
    else if (value) team.add(to, value);
}

DEVICE void reduce_max(Team team, i64* to, i64 value, bool alone = false) {
    value = team_max(team, value);
    if (!team.leads()) return;
    if (alone) *to = value;
    else team.raise(to, value);
}

DEVICE void reduce_or(Team team, i64* to, i64 value, bool alone = false) {
    value = team_or(team, value);
    if (!team.leads()) return;
    if (alone) *to = value;
    else if (value) team.set_bits(to, value);
}

// A sum of up to 2^31 values of 63 bits, kept as high * 2^32 + low so that it cannot overflow.
struct Wide {
    i64 high, low;
};
DEVICE void grow(Wide& sum, i64 value) {
    sum.high += value >> 32;
    sum.low += value & 0xFFFFFFFF;
}
DEVICE void reduce_add(Team team, i64* to, Wide sum) {
    reduce_add(team, to, sum.high);
    reduce_add(team, to + 1, sum.low);
}
