// What every entry point knows of its links. The macros, such as NT and NR, come from variant.py.
#pragma once
#include "memory.hpp"

constexpr int RECEIVERS = USERS ? USERS : 1, RX = RECEIVERS * NR;

// The points of each panel after the receivers', and then a 0.
constexpr int extra_count(int panel) {
    constexpr int counts[] = {EXTRA_COUNTS};
    return counts[panel];
}
constexpr int extra_panels(int from = 0) { return extra_count(from) ? extra_panels(from + 1) : from; }
constexpr int pairs_of(int count) { return count * (count - 1) / 2; }
constexpr int points_before(int extra) {
    return extra ? points_before(extra - 1) + extra_count(extra - 1) : NT + RX;
}
constexpr int pairs_before(int extra) {
    return extra ? pairs_before(extra - 1) + pairs_of(extra_count(extra - 1))
                 : pairs_of(NT) + RECEIVERS * pairs_of(NR);
}
constexpr int EXTRA = extra_panels(), PANELS = 1 + RECEIVERS + EXTRA;
constexpr int M = points_before(EXTRA), PAIRS = pairs_before(EXTRA);

struct Workspace;
using Stage = void (*)(const Workspace&);

// A traced model; see traced.hpp. Without one, `code` is null.
struct Tape {
    const int* code;
    const double *numbers, *per_link;
    Stage forward, backward;  // a CPU's compiled code for those two stages, or null
    int forward_at, backward_at, outputs_at;  // in `code`, which begins with the stage for new links
    int values, scratch, link_inputs, reads_paths, adds_rate;
};

// The tensors of `Links`, contiguous. One that the model lacks is null.
struct Links {
    const double *start, *start_velocity, *waves_tx, *waves_rx, *response;
    const double *curvature_tx, *curvature_rx, *curvature, *alignment, *doppler, *delay, *weights;
    const double* motion_cost;
    Index count;
    int paths_tx, paths_rx, diagonal, subcarriers, frozen;
    double time;  // if `frozen`, that of every slot
    Tape tape;

    INLINE int carriers() const { return BAND ? subcarriers : 1; }
};

struct Panel {
    Real width, height, min_distance;
    int free_x, free_y, round_speed, round_acceleration;

    INLINE bool movable() const { return free_x || free_y; }
    INLINE bool rail() const { return free_x != free_y; }
};

// Calls visit(i, j, pair's number) for each two antennas j < i of one panel.
template <int COUNT, class Visitor>
INLINE void each_pair(int first, int first_pair, Visitor visit) {
    UNROLL for (int i = 1; i < COUNT; i++)
        UNROLL for (int j = 0; j < i; j++) visit(first + i, first + j, first_pair + pairs_of(i) + j);
}

// Where an objective keeps what it learnt at one control point, to save work at the next visit.
struct Visit {
    Array<Pair> state;
    bool first;
    int rounds;  // of an iterative objective, on a first visit
};
