// The vector arithmetic of the fractional walk, around its two products with the matrix.
// gpudisc/engine/refinement/two_way/walker.py describes the walk.

// The nearest whole number, with ties to even, for |x| < 2^51.
DEVICE f64 nearest_whole(f64 x) { return (x + 0x1.8p52) - 0x1.8p52; }

// Round each fraction to a multiple of 1 / grid, kept in those units. change[j] is how far that moved.
KERNEL(snap_fractions)(Team team, i64 columns, const f64* __restrict__ position, f64 grid, f64* __restrict__ on_grid,
                       f64* __restrict__ change) {
    f64 spacing = 1.0 / grid;
    for (i64 j : team.items(0, columns)) {
        f64 now = nearest_whole(position[j] * grid);
        change[j] = (now - on_grid[j]) * spacing;
        on_grid[j] = now;
    }
}

// A row's load is its sum times its rate. Its force is about cubic in the load, which is clipped so that no
// row overwhelms the others. Forces and stiffnesses come out in `quanta` to one.
KERNEL(load_rows)(Team team, i64 rows, const i64* __restrict__ sum, const f64* __restrict__ rate,
                  const f64* __restrict__ weight, f64 quanta, f64* __restrict__ load, f32* __restrict__ force,
                  f32* __restrict__ stiffness) {
    constexpr f64 MOST_LOAD = 1.5, LEAST_STIFFNESS = 0.1;
    for (i64 i : team.items(0, rows)) {
        f64 own = clip(real(sum[i]) * rate[i], MOST_LOAD);
        f64 slope = (own * own + LEAST_STIFFNESS) * weight[i] * rate[i];
        load[i] = own;
        force[i] = f32(slope * own * quanta);
        stiffness[i] = f32(slope * rate[i] * quanta);
    }
}

// One step with momentum. Given a `top` direction, *along times that is taken out of the Newton step. Given
// a `pull`, the velocity loses it. The ends, -1 and 1, absorb the velocity.
KERNEL(move_fractions)(Team team, i64 columns, const f64* newton_step, const f64* top, const f64* along,
                       const f64* pull, f64 momentum, f64 push, f64 step_size, f64* __restrict__ position,
                       f64* __restrict__ velocity) {
    for (i64 j : team.items(0, columns)) {
        f64 step = top ? newton_step[j] - top[j] * *along : newton_step[j];
        f64 speed = velocity[j] * momentum + (push * position[j] - step_size * step);
        if (pull) speed -= pull[j];
        f64 moved = position[j] + speed;
        velocity[j] = magnitude(moved) < 1.0 ? speed : 0.0;
        position[j] = clip(moved, 1.0);
    }
}
