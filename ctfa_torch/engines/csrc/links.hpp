// What every entry point knows of its links. NT, NR, USERS, NEAR_FIELD, DIRECT_PATHS and BAND are `Variant` in
// variant.py.
#pragma once
#include "memory.hpp"

constexpr int RECEIVERS = USERS ? USERS : 1, RX = RECEIVERS * NR, M = NT + RX;

// The tensors of `Links`, contiguous. One that the model lacks is null.
struct Links {
    const double *start, *start_velocity, *waves_tx, *waves_rx, *response;
    const double *curvature_tx, *curvature_rx, *curvature, *alignment, *doppler, *delay, *weights;
    Index count;
    int paths_tx, paths_rx, diagonal, subcarriers;

    INLINE int carriers() const { return BAND ? subcarriers : 1; }
};

// The same for every user.
struct Panel {
    Real width, height, min_distance;
    int free_x, free_y, round_speed, round_acceleration;

    INLINE bool movable() const { return free_x || free_y; }
    INLINE bool rail() const { return free_x != free_y; }
};

// Calls visit(i, j, pair's number) for each two antennas j < i of one panel.
template <int COUNT, class Visit>
INLINE void each_pair(int first, Visit visit) {
    const int before = first < NT ? 0 : NT * (NT - 1) / 2 + (first - NT) * (NR - 1) / 2;
    UNROLL for (int i = 1; i < COUNT; i++)
        UNROLL for (int j = 0; j < i; j++) visit(first + i, first + j, before + i * (i - 1) / 2 + j);
}
constexpr int PAIRS = (NT * (NT - 1) + RX * (NR - 1)) / 2;

// Where an objective keeps what it learnt at one control point, to save work at the next visit.
struct Visit {
    Array<Pair> state;
    bool first;
    int rounds;  // of an iterative objective, on a first visit
};
