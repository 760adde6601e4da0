// One island of an evolutionary search in each lane. The counterpart of evolution.py.
#pragma once
#include "admm.hpp"

// `Mutations`. Each is (generations, children, islands, points, M), and the last two have x and y.
struct Mutations {
    const Index* source;
    const Real *keep, *shift;
};

class Island {
    const Grid& grid;
    const int given;  // points of a candidate; they are the last of the grid's
    const Matrix<M> parent;

public:
    const Matrix<M> child, best;
    Vec best_score;

    INLINE Island(const Grid& grid, Memory& memory, int given)
        : grid(grid), given(given), parent{memory.take(given * M)}, child{memory.take(given * M)},
          best{memory.take(given * M)} {}

    // Keep these points if they are the first of their generation, or the best so far.
    INLINE void offer(Matrix<M> points, Vec score, bool first) {
        constexpr Real LOWEST = DOUBLE ? -1.7e308 : -3.4e38;
        score = most(score, splat(LOWEST));  // also for NaN
        const Mask better = first ? Vec{} == 0 : score > best_score;
        for (int i = 0; i < given * M; i++)
            best(0, i) = where(better, points(grid.points - given, i), best(0, i));
        best_score = better ? score : best_score;
    }

    INLINE void next_generation(Matrix<M> start) const {
        for (int k = 0; k < given; k++)
            UNROLL for (int m = 0; m < M; m++) parent(k, m) = start(0, m) + best(k, m);
    }

    // Make child number `number`, counted over all generations, of these islands.
    OUTLINE void mutate(const Mutations& all, Index number, const Rows& islands, Index count,
                        Matrix<M> start) const {
        const Index size = given * M, before = number * count * size;
        const auto source = islands.of(all.source + before, size);
        const auto keep = islands.of(all.keep + 2 * before, 2 * size),
                   shift = islands.of(all.shift + 2 * before, 2 * size);
        for (int k = 0; k < given; k++) {
            UNROLL_BY(1) for (int m = 0, i = k * M; m < M; m++, i++) {
                Pair from = parent(k, m);
                for (int lane = 0; lane < LANES; lane++)
                    if (const Index other = source.row[lane][i]; other != m)
                        set_lane(from.x, lane, lane_of(parent(k, other).x, lane)),
                            set_lane(from.y, lane, lane_of(parent(k, other).y, lane));
                child(k, m) = start(0, m) + shift.pair(i) + keep[2 * i] * (from - start(0, m));
            }
            each_side(grid, [&](auto side) LAMBDA { bring_inside(side, child.from(k).at, start.at); });
        }
    }

private:
    // From positions to moves from the start: mirrored at the region's edges, and in order on a line.
    template <class AnySide>
    static INLINE void bring_inside(AnySide side, Array<Pair> at, Array<Pair> start) {
        const Panel& panel = side.panel;
        auto mirrored = [](Vec x, Real length) LAMBDA {
            return x = most(x, -x) - length, length - most(x, -x);
        };
        for (int m = side.first; m < side.first + side.COUNT; m++) {
            at[m] = {mirrored(at[m].x, panel.width), mirrored(at[m].y, panel.height)};
            if (panel.rail()) at[m] = panel.free_x ? Pair{at[m].x, start[m].y} : Pair{start[m].x, at[m].y};
        }
        const Real across = side.row->line[0] ? panel.height : panel.width;
        const bool single_file = side.has_line() && (across == 0 || across < panel.min_distance);
        UNROLL_BY(1) for (int pass = 1; single_file && pass < side.COUNT; pass++)
            side.each_pair([&](int i, int j, int) LAMBDA {
                const Pair a = at[i], b = at[j];
                const Mask crossed = dot(side.along(a - b), start[i] - start[j]) < 0;
                at[i] = where(crossed, side.along(b) + side.across(a), a);
                at[j] = where(crossed, side.along(a) + side.across(b), b);
            });
        for (int m = side.first; m < side.first + side.COUNT; m++) at[m] -= start[m];
    }
};
