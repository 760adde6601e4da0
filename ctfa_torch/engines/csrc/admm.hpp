// ADMM over control points. The counterpart of tensor_admm.py; engine.py explains it.
#pragma once
#include "slot.hpp"

// `Columns` at one control point of one panel. columns.py reads the names here, so their order is free.
struct Row {
    Real mix, weight, per_gap, knot, sagitta;  // the same for every panel
    Real stride[2], turn[2], stride_penalty, turn_penalty, margin, longest_pull, room[2], line[2];
    Real charge, charge_penalty, pivot, first, second;
};

struct Grid {
    const Row* rows;  // panel by panel
    const Real* instants;
    int points, smooth, rounds;
    Panel panel[PANELS];
    Real lead, contact, crowding, momentum, rate_margin, rounding;

    INLINE bool is_layout() const { return points == 2 && !smooth; }
};

// One panel, of COUNT antennas.
template <int COUNT_>
struct Side {
    static constexpr int COUNT = COUNT_;
    const Panel& panel;
    const Row* row;
    int number, first, first_pair;  // of the panel, of its first antenna, and of its first two

    template <class Visitor>
    INLINE void each_pair(Visitor visit) const {
        ::each_pair<COUNT>(first, first_pair, visit);
    }

    // Whether there is a `Panel.line`, and a vector's parts along it and across it.
    INLINE bool has_line() const { return row->line[0] != row->line[1]; }
    INLINE Pair along(Pair value) const { return {row->line[0] * value.x, row->line[1] * value.y}; }
    INLINE Pair across(Pair value) const { return {row->line[1] * value.x, row->line[0] * value.y}; }
};

template <int COUNT>
INLINE Side<COUNT> side_of(const Grid& grid, int number, int first, int first_pair) {
    return {grid.panel[number], grid.rows + number * grid.points, number, first, first_pair};
}

template <int FROM = 0, class Visitor>
INLINE void each_extra_side(const Grid& grid, Visitor visit) {
    if constexpr (FROM < EXTRA) {
        constexpr int FIRST = points_before(FROM), FIRST_PAIR = pairs_before(FROM);
        visit(side_of<extra_count(FROM)>(grid, 1 + RECEIVERS + FROM, FIRST, FIRST_PAIR));
        each_extra_side<FROM + 1>(grid, visit);
    }
}

template <class Visitor>
INLINE void each_side(const Grid& grid, Visitor visit) {
    visit(side_of<NT>(grid, 0, 0, 0));
    UNROLL_BY(1) for (int user = 0; user < RECEIVERS; user++)
        visit(side_of<NR>(grid, 1 + user, NT + user * NR, pairs_of(NT) + user * pairs_of(NR)));
    each_extra_side(grid, visit);
}

// A share of a `Bound`.
struct Bound {
    const Real* most;
    Real share;
    bool round;

    INLINE Pair nearest(Pair value) const {
        const Real x = share * most[0], y = share * most[1];
        return round ? clip(value, x) : Pair{clamp(value.x, -x, x), clamp(value.y, -y, y)};
    }

    INLINE Mask holds(Pair value) const {
        const Real x = share * most[0], y = share * most[1];
        return round ? dot(value, value) <= x * x
                     : (value.x * value.x <= x * x) & (value.y * value.y <= y * y);
    }

    // The multiplier becomes what `value` + itself overshoots; the force looks one step further.
    INLINE Pair resist(Pair& multiplier, Pair value) const {
        Pair old = multiplier, sum = value + old, over = sum - nearest(sum);
        multiplier = over;
        return over + (over - old);
    }
};

// With LAYOUT the grid is one point after the start, and the compiler drops all that joins points.
template <bool LAYOUT>
class Admm {
    const Grid& grid;
    const bool charged;  // whether motion has a cost
    const Matrix<M> force, move, on_stride, on_turn, on_region;  // the last move, and the multipliers
    const Matrix<PAIRS + 1, Vec> on_spacing;
    const int remembered;
    const Array<Pair> memories;  // the objective's state at each point
    const Matrix<M> on_charge;  // the cost's multiplier; in a restoration, the legs as they were given
    Vec cost;
    bool visited;

    INLINE int last() const { return LAYOUT ? 1 : grid.points - 1; }
    INLINE bool smooth() const { return !LAYOUT && grid.smooth; }

public:
    const Matrix<M> start, point;  // `start` has a second row for the velocity; points are measured from it

    INLINE Admm(const Links& links, const Grid& grid, Memory& memory, int remembered)
        : grid(grid), charged(links.motion_cost), force{memory.take((grid.points + 2) * M)},
          move{memory.take(grid.points * M)}, on_stride{memory.take(grid.points * M)},
          on_turn{memory.take(grid.points * M)}, on_region{memory.take(grid.points * M)},
          on_spacing{memory.take<Vec>(grid.points * (PAIRS + 1))}, remembered(remembered),
          memories(memory.take(last() * remembered)), on_charge{memory.take(charged * grid.points * M)},
          start{memory.take(2 * M)}, point{memory.take(grid.points * M)} {}

    INLINE void load(const Links& links, const Group& group) {
        if (!group.new_links) return;
        if (charged) cost = group.links.of(links.motion_cost, 1)[0];
        group.links.of(links.start, 2 * M).read(0, start.at, M);
        group.links.of(links.start_velocity, 2 * M).read(0, start.from(1).at, M);
    }

    // The last of the `given` points stands for any that follow.
    INLINE void begin(Matrix<M> points, int given) {
        for (int k = 0; k <= last(); k++)
            UNROLL for (int m = 0; m < M; m++) point(k, m) = points(k < given ? k : given - 1, m);
        visited = false;
    }

    INLINE void begin(const Rows& rows, const Real* points, int given) {
        rows.of(points, 2 * M * given).read(0, point.at, M * given);
        begin(point, given);
    }

    // In place of `begin` and `forget`: carry on from what an earlier launch left in the working memory.
    INLINE void resume() { visited = true; }

    // Zero momentum and multipliers.
    INLINE void forget() const {
        for (int k = 0; k <= last(); k++) {
            UNROLL for (int m = 0; m < M; m++)
                move(k, m) = on_stride(k, m) = on_turn(k, m) = on_region(k, m) = force(k + 2, m) = Pair{};
            UNROLL for (int pair = 0; pair <= PAIRS; pair++) on_spacing(k, pair) = Vec{};
        }
        for (int i = 0; charged && i < grid.points * M; i++) on_charge(0, i) = Pair{};
    }

    // Reads them from `state`, or writes them there.
    OUTLINE void exchange(const Rows& rows, Real* state, bool write) const {
        const Matrix<M> parts[] = {move, on_stride, on_turn, on_region, on_charge};
        const int count = 4 + charged, size = 2 * M * count + PAIRS + 1;  // as in `Engine.new_state`
        for (int k = 0; k <= last(); k++) {
            const View<Real> own = rows.of(state + k * size, grid.points * size);
            for (int part = 0; part < count; part++)
                write ? own.write(part * M, parts[part].from(k).at, M)
                      : own.read(part * M, parts[part].from(k).at, M);
            for (int pair = 0; pair < PAIRS; pair++)
                write ? own.set(2 * M * count + pair, on_spacing(k, pair))
                      : void(on_spacing(k, pair) = own[2 * M * count + pair]);
        }
    }

    INLINE void write(const Rows& rows, Real* points) const {
        rows.of(points, 2 * M * grid.points).write(0, point.at, M * grid.points);
    }

    // Replace the points by those of an antenna that follows them as fast as it may.
    OUTLINE void track() const {
        UNROLL for (int m = 0; m < M; m++) point(0, m) = grid.lead * start(1, m);
        each_side(grid, [&](auto side) LAMBDA {
            for (int k = 1; k <= last() && side.panel.movable(); k++) {
                const Bound stride{side.row[k].stride, 1 - grid.rate_margin, bool(side.panel.round_speed)};
                UNROLL for (int n = 0, m = side.first; n < side.COUNT; n++, m++)
                    point(k, m) = point(k - 1, m) + stride.nearest(point(k, m) - point(k - 1, m));
            }
        });
    }

    // Σ weight · value in bit/Hz, less the cost of motion and a penalty on antennas that are too close.
    OUTLINE Vec score(const Slot& slot) const {
        Vec total{};
        for (int k = 1; k <= last(); k++) {
            Pair position[M];
            UNROLL for (int m = 0; m < M; m++)
                position[m] = start(0, m) + sample(k, point(k - 1, m), point(k, m));
            const Vec time = splat(grid.instants[k - 1]);
            Vec value = smooth() ? slot.value<false>(position, time, visit(k))
                                 : slot.value<SEARCHING>(position, time, visit(k));
            Vec overlap{};
            each_side(grid, [&](auto side) LAMBDA {
                if (side.panel.min_distance == 0) return;
                side.each_pair([&](int i, int j, int) LAMBDA {
                    Pair apart = position[i] - position[j];
                    Vec distance = root(dot(apart, apart));
                    if (side.has_line()) distance = dot(order(side, i, j), apart) < 0 ? -distance : distance;
                    overlap += clamp(side.panel.min_distance - distance, 0, 0.05);
                });
            });
            overlap = value < 0 ? -overlap : overlap;  // crowding lowers a value of either sign
            total += grid.rows[k].weight * value * (Real(1) - grid.crowding * overlap);
        }
        return charged ? total - cost * charged_length() : total;
    }

    // One iteration. `step_size` is each panel's.
    OUTLINE void ascend(const Slot& slot, const Vec* step_size) {
        const Real momentum = grid.momentum;
        for (int k = 1; k <= last(); k++) {
            const Real mix = LAYOUT ? 0 : grid.rows[k].mix, weight = grid.rows[k].weight;
            Pair position[M], gradient[M];
            UNROLL for (int m = 0; m < M; m++) {
                auto ahead = [&](int i) LAMBDA { return point(i, m) + momentum * move(i, m); };
                position[m] = start(0, m) + sample(k, ahead(k - 1), ahead(k));
            }
            slot.gradient<SEARCHING>(position, splat(grid.instants[k - 1]), visit(k), gradient, nullptr);
            each_side(grid, [&](auto side) LAMBDA {
                const Pair step = {side.row->room[0] * step_size[side.number],
                                   side.row->room[1] * step_size[side.number]};
                UNROLL for (int n = 0, m = side.first; n < side.COUNT; n++, m++) {
                    Pair pull = weight * clip({step.x * gradient[m].x, step.y * gradient[m].y},
                                              side.row[k].longest_pull);
                    if (!LAYOUT && k > 1) force(k - 1, m) += mix * pull;
                    force(k, m) = (1 - mix) * pull + (weight * momentum) * move(k, m);
                }
            });
        }
        visited = true;
        if (charged) charge(step_size);
        each_side(grid, [&](auto side) LAMBDA {
            if (side.panel.movable()) respond<false>(side, 1, Mask{});
        });
    }

    // Iterate with no pull until one panel is feasible. A lane stops moving as soon as it is. Where motion
    // has a cost, a leg of length zero stays so.
    template <class AnySide>
    OUTLINE Mask restore(AnySide side, int rounds, int first_round = 0) const {
        const bool holding = charged && side.row->charge > 0;
        if (holding && !first_round) note_legs(side.first, side.COUNT);
        for (int round = first_round;; round++) {
            Mask done = feasible(side);
            if (round == rounds || all(done)) return done;
            UNROLL_BY(1) for (int iteration = 0; iteration < 4; iteration++) {
                for (int k = 1; k <= last(); k++)
                    UNROLL for (int n = 0; n < side.COUNT; n++) force(k, side.first + n) = Pair{};
                respond<true>(side, 1 + round * Real(0.5), done);
                if (holding) hold_still_legs(side.first, side.COUNT);
            }
        }
    }

private:
    INLINE Visit visit(int k) const { return {memories + (k - 1) * remembered, !visited, grid.rounds}; }

    INLINE Pair sample(int k, Pair before, Pair here) const {
        return LAYOUT ? here : here + grid.rows[k].mix * (before - here);
    }

    INLINE Pair leg(int k, int m) const { return point(k, m) - point(k - 1, m); }

    OUTLINE Vec charged_length() const {
        Vec total{};
        each_side(grid, [&](auto side) LAMBDA {
            for (int k = 1; k <= last(); k++)
                UNROLL_BY(1) for (int n = 0, m = side.first; n < side.COUNT; n++, m++)
                    total += side.row[k].charge * root(dot(leg(k, m), leg(k, m)));
        });
        return total;
    }

    // Add the cost's force. It is like dry friction: it grows to whatever holds a leg at zero, up to a limit.
    OUTLINE void charge(const Vec* step_size) const {
        each_side(grid, [&](auto side) LAMBDA {
            for (int k = 1; k <= last() && side.panel.movable(); k++) {
                const Row& here = side.row[k];
                const Vec limit = here.charge * cost * step_size[side.number];
                UNROLL_BY(1) for (int n = 0, m = side.first; n < side.COUNT; n++, m++) {
                    const Pair old = on_charge(k, m), sum = old + here.charge_penalty * leg(k, m);
                    const Vec share = least(splat(1), limit * inverse_root(dot(sum, sum) + Real(1e-30)));
                    const Pair held = share * sum, ahead = held + (held - old);
                    const Pair push{here.room[0] * ahead.x, here.room[1] * ahead.y};
                    on_charge(k, m) = held;
                    force(k, m) -= push;
                    if (k > 1) force(k - 1, m) += push;
                }
            }
        });
    }

    OUTLINE void note_legs(int first, int count) const {
        for (int k = 1; k <= last(); k++)
            for (int m = first; m < first + count; m++) on_charge(k, m) = leg(k, m);
    }

    OUTLINE void hold_still_legs(int first, int count) const {
        for (int k = 1; k <= last(); k++)
            for (int m = first; m < first + count; m++) {
                const Pair given = on_charge(k, m);
                point(k, m) = where((given.x == 0) & (given.y == 0), point(k - 1, m), point(k, m));
            }
    }

    static INLINE Pair on_free_axes(const Panel& panel, Pair value, Real scale) {
        return {(Real(panel.free_x) * scale) * value.x, (Real(panel.free_y) * scale) * value.y};
    }

    INLINE Pair between(int k, int i, int j) const {
        return (start(0, i) - start(0, j)) + (point(k, i) - point(k, j));
    }

    // On a line, the unit vector from j to i if the two can never pass, and otherwise zero.
    template <class AnySide>
    INLINE Pair order(AnySide side, int i, int j) const {
        const Pair apart = start(0, i) - start(0, j);
        const Vec along = side.row->line[0] ? apart.x : apart.y,
                  across = side.row->line[0] ? apart.y : apart.x;
        Vec sign = along > 0 ? splat(1) : along < 0 ? splat(-1) : Vec{};
        sign = most(across, -across) < side.panel.min_distance + grid.rounding ? sign : Vec{};
        return side.along({sign, sign});
    }

    // The change of velocity over the arc that ends at knot k.
    INLINE Pair change(int k, int m) const {
        auto velocity = [&](int i) LAMBDA { return grid.rows[i].per_gap * (point(i, m) - point(i - 1, m)); };
        return velocity(k) - (k > 1 ? velocity(k - 1) : start(1, m));
    }

    // Add the limits' forces to `force`, and move. `margin_scale` widens the margins.
    template <bool FREEZING, class AnySide>
    INLINE void respond(AnySide side, Real margin_scale, Mask frozen) const {
        const Row* row = side.row;
        const Panel panel = side.panel;
        const Real share = 1 - margin_scale * grid.rate_margin;
        for (int k = 1; k <= last(); k++) {
            const Row here = row[k];
            const Real margin = margin_scale * here.margin, weight = here.weight * grid.contact,
                       gap_before = row[k - 1].per_gap, inset_x = margin * here.room[0],
                       inset_y = margin * here.room[1];
            const Bound stride{here.stride, share, bool(panel.round_speed)},
                turn{here.turn, share, bool(panel.round_acceleration)};
            UNROLL for (int n = 0, m = side.first; n < side.COUNT; n++, m++) {
                Pair push =
                    here.stride_penalty * stride.resist(on_stride(k, m), point(k, m) - point(k - 1, m));
                if (smooth()) {
                    Pair bend = here.turn_penalty * turn.resist(on_turn(k, m), change(k, m));
                    push += here.per_gap * bend;
                    if (k > 1) force(k - 1, m) += push + gap_before * bend;
                    if (k > 2) force(k - 2, m) -= gap_before * bend;
                } else if (k > 1) {
                    force(k - 1, m) += push;
                }
                Pair sum = start(0, m) + point(k, m) + on_region(k, m);
                Pair over = sum - Pair{clamp(sum.x, inset_x, panel.width - inset_x),
                                       clamp(sum.y, inset_y, panel.height - inset_y)};
                on_region(k, m) = Real(0.5) * (on_region(k, m) + over);
                force(k, m) -= push + weight * over;
            }
            if (panel.min_distance > 0) repel(side, k, panel.min_distance + margin, weight);
        }
        // Solve with the banded LDLᵀ factors. The first point is fixed.
        for (int k = 2; k <= last(); k++)
            UNROLL for (int n = 0, m = side.first; n < side.COUNT; n++, m++) {
                Pair rest = k > 2 ? force(k, m) - row[k - 2].second * force(k - 2, m) : force(k, m);
                force(k, m) = rest - row[k - 1].first * force(k - 1, m);
            }
        for (int k = last(); k >= 1; k--) {
            const Row here = row[k];
            UNROLL for (int n = 0, m = side.first; n < side.COUNT; n++, m++) {
                Pair step = on_free_axes(panel, force(k, m), here.pivot);
                if (!LAYOUT)
                    force(k, m) = step = step - here.second * force(k + 2, m) - here.first * force(k + 1, m);
                move(k, m) = step;
                point(k, m) += FREEZING ? where(frozen, Pair{}, step) : step;
            }
        }
    }

    template <class AnySide>
    INLINE void repel(AnySide side, int k, Real distance, Real weight) const {
        const int next = k < last() ? k + 1 : k;
        const Real cut_in = grid.rows[k].sagitta, cut_out = grid.rows[next].sagitta;
        const bool line = side.has_line();
        const Real width = side.panel.width, height = side.panel.height;
        side.each_pair([&](int i, int j, int pair) LAMBDA {
            const Pair apart = between(k, i, j), seen = smooth() && k == 1 ? between(0, i, j) : apart;
            Pair facing = seen + Pair{splat(3e-6), splat(4e-6)};
            Vec radius = splat(distance);
            if (smooth()) {
                Pair in = apart - between(k - 1, i, j), out = between(next, i, j) - apart;
                radius = root(radius * radius + most(cut_in * dot(in, in), cut_out * dot(out, out)));
            }
            if (line) {
                const Pair along = order(side, i, j);
                const Pair across =
                    side.across({clamp(seen.x, -width, width), clamp(seen.y, -height, height)});
                facing = where(
                    dot(along, along) > 0,
                    across + root(most(radius * radius - dot(across, across), splat(1e-12))) * along, facing);
            }
            facing = unit(facing);
            Vec over = most(on_spacing(k, pair) + radius - dot(facing, apart), Vec{});
            on_spacing(k, pair) = Real(0.5) * (on_spacing(k, pair) + over);
            force(k, i) += (weight * over) * facing, force(k, j) -= (weight * over) * facing;
        });
    }

    template <class AnySide>
    INLINE Mask feasible(AnySide side) const {
        const Row* row = side.row;
        const Panel panel = side.panel;
        const Real rounding = grid.rounding, share = 1 - grid.rate_margin / 8,
                   distance = panel.min_distance - rounding;
        Mask good = Vec{} == 0;
        for (int k = 0; k <= last(); k++) {
            UNROLL for (int n = 0, m = side.first; n < side.COUNT; n++, m++) {
                Pair at = start(0, m) + point(k, m);
                good &= (at.x >= -rounding) & (at.y >= -rounding) & (at.x <= panel.width + rounding) &
                        (at.y <= panel.height + rounding);
                if (k)
                    good &= Bound{row[k].stride, share, bool(panel.round_speed)}.holds(point(k, m) -
                                                                                       point(k - 1, m));
                if (k && smooth())
                    good &= Bound{row[k].turn, share, bool(panel.round_acceleration)}.holds(change(k, m));
            }
            if (distance <= 0) continue;
            // The Bernstein coefficients of the squared distance bound it over the whole arc.
            side.each_pair([&](int i, int j, int) LAMBDA {
                Pair b = between(k, i, j), a = b, c = b;
                if (smooth())
                    a = k ? b + row[k].knot * (between(k - 1, i, j) - b) : start(0, i) - start(0, j);
                if (smooth() && k < last()) c = b + (1 - row[k + 1].knot) * (between(k + 1, i, j) - b);
                Vec middle = (dot(a, c) + Real(2) * dot(b, b)) * Real(1.0 / 3);
                good &= least(least(dot(a, a), dot(a, b)), least(middle, dot(b, c))) >= distance * distance;
                if (side.has_line()) good &= dot(order(side, i, j), b) >= 0;
            });
        }
        return good;
    }
};
