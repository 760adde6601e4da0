// The entry points, for a CPU and for a GPU. compiled.py gives the shapes of their tensors, all in C order.
#include "evolution.hpp"

// Layout s is at times[s % period]. `times`, `gradient` and `sent` may be null, and one of the last two
// must be. With `sent`, a `channel` that is not null takes the place of the paths' H.
ENTRY evaluate(Memory memory, Part part, Links links, Index layouts, const Real* position, const Real* times,
               Index period, Index rounds, Real* value, Real* gradient, Real* sent, const Real* channel) {
    [[maybe_unused]] FlushSubnormals flush;
    Slot slot(links, memory);
    const Visit visit{memory.take(slot.objective.state_size()), true, int(rounds)};
    for (Group group(part, layouts); group.next();) {
        Pair at[M], slope[M];
        Vec found, time{};
        slot.load(group);
        group.rows.of(position, 2 * M).read(0, {at, 1}, M);
        for (int lane = 0; times && lane < LANES; lane++)
            set_lane(time, lane, times[group.rows.at[lane] % layouts % period]);
        if (sent) {
            const auto given = group.rows.of(channel, channel ? 2 * links.carriers() * RX * NT : 0);
            const auto written = group.rows.of(sent, 2 * slot.objective.sent_size());
            found = slot.transmit(at, time, visit, given, written);
        } else if (gradient) {
            slot.gradient<false>(at, time, visit, slope, &found);
            group.rows.of(gradient, 2 * M).write(0, {slope, 1}, M);
        } else {
            found = slot.value<false>(at, time, visit);
        }
        group.rows.of(value, 1).set(0, found);
    }
}

template <bool LAYOUT>
INLINE void ascend_on(Memory memory, const Part& part, const Links& links, Index candidates, const Grid& grid,
                      const Real* points, Index given, Index iterations, const double* step_size, Real* state,
                      Real* moved, Real* score) {
    Slot slot(links, memory);
    Admm<LAYOUT> admm(links, grid, memory, slot.objective.state_size());
    Vec step_sizes[PANELS];
    for (Group group(part, candidates); group.next();) {
        slot.load(group), admm.load(links, group);
        for (int n = 0; step_size && group.new_links && n < PANELS; n++)
            step_sizes[n] = group.links.of(step_size, PANELS)[n];
        if (part.first_step) {
            admm.resume();
        } else {
            admm.begin(group.rows, points, given);
            if (part.end_step) admm.forget();
            state ? admm.exchange(group.rows, state, false) : admm.track();
        }
        UNROLL_BY(1) for (Index step = part.first_step; step < part.end_step; step++)
            admm.ascend(slot, step_sizes);
        if (part.end_step < iterations) continue;  // a score would disturb the objective's state
        if (score) group.rows.of(score, 1).set(0, admm.score(slot));
        if (moved) admm.write(group.rows, moved);
        if (state) admm.exchange(group.rows, state, true);
    }
}

// A step is one of the `iterations`. Without `state`, the multipliers start at zero and the points are first
// tracked. `step_size` and the outputs may be null.
ENTRY ascend(Memory memory, Part part, Links links, Index candidates, Grid grid, const Real* points,
             Index given, Index iterations, const double* step_size, Real* state, Real* moved, Real* score) {
    [[maybe_unused]] FlushSubnormals flush;
    if (grid.is_layout())
        ascend_on<true>(memory, part, links, candidates, grid, points, given, iterations, step_size, state,
                        moved, score);
    else
        ascend_on<false>(memory, part, links, candidates, grid, points, given, iterations, step_size, state,
                         moved, score);
}

template <bool LAYOUT>
INLINE void evolve_on(Memory memory, const Part& part, const Links& links, Index islands, const Grid& grid,
                      const Grid* judge, const Real* population, Index count, Index given, Index iterations,
                      const double* step_size, const Mutations& mutations, Index children, Real* best,
                      Real* score) {
    Slot slot(links, memory);
    Admm<LAYOUT> admm(links, grid, memory, slot.objective.state_size());
    Admm<false> dash(links, judge ? *judge : grid, memory, slot.objective.state_size());
    Island island(grid, memory, given);
    Vec step_sizes[PANELS];
    const Index dealt = (count + islands - 1) / islands;
    for (Group group(part, islands); group.next();) {
        Rows own, member;
        slot.load(group), admm.load(links, group), dash.load(links, group);
        for (int n = 0; n < PANELS; n++) step_sizes[n] = group.links.of(step_size, PANELS)[n];
        for (int lane = 0; lane < LANES; lane++) own.at[lane] = group.rows.at[lane] % islands;
        if (part.first_step) island.best_score = group.rows.of(score, 1)[0];
        UNROLL_BY(1) for (Index number = part.first_step - dealt; number < part.end_step - dealt; number++) {
            const bool first = number < 0 ? number == -dealt : number % children == 0;
            if (number < 0) {
                for (int lane = 0; lane < LANES; lane++)
                    member.at[lane] =
                        group.links.at[lane] * count + ((number + dealt) * islands + own.at[lane]) % count;
                admm.begin(member, population, given);
            } else {
                if (first) island.next_generation(admm.start);
                island.mutate(mutations, number, own, islands, admm.start);
                admm.begin(island.child, given);
            }
            admm.forget(), admm.track();
            UNROLL_BY(1) for (Index iteration = 0; iteration < iterations; iteration++)
                admm.ascend(slot, step_sizes);
            if (judge) dash.begin(admm.point.from(grid.points - given), given), dash.track();
            island.offer(admm.point, judge ? dash.score(slot) : admm.score(slot), first);
        }
        group.rows.of(best, 2 * M * given).write(0, island.best.at, M * given);
        group.rows.of(score, 1).set(0, island.best_score);
    }
}

// A step tries one candidate: those dealt to the island, then the `children` of each generation. `judge`
// counts only if `judged`.
ENTRY evolve(Memory memory, Part part, Links links, Index islands, Grid grid, Grid judge, Index judged,
             const Real* population, Index count, Index given, Index iterations, const double* step_size,
             const Index* source, const Real* keep, const Real* shift, Index children, Real* best,
             Real* score) {
    [[maybe_unused]] FlushSubnormals flush;
    const Mutations mutations{source, keep, shift};
    const Grid* other = judged ? &judge : nullptr;
    if (grid.is_layout())
        evolve_on<true>(memory, part, links, islands, grid, other, population, count, given, iterations,
                        step_size, mutations, children, best, score);
    else
        evolve_on<false>(memory, part, links, islands, grid, other, population, count, given, iterations,
                         step_size, mutations, children, best, score);
}

// A step is one round. `feasible` gets a 0 or 1 for each panel.
ENTRY restore(Memory memory, Part part, Links links, Index candidates, Grid grid, const Real* points,
              Index given, Real* moved, Real* feasible) {
    [[maybe_unused]] FlushSubnormals flush;
    Admm<false> admm(links, grid, memory, 0);
    for (Group group(part, candidates); group.next();) {
        admm.load(links, group);
        if (!part.first_step) admm.begin(group.rows, points, given), admm.forget();
        each_side(grid, [&](auto side) LAMBDA {
            Vec good = splat(1);
            if (side.panel.movable())
                good = admm.restore(side, part.end_step, part.first_step) ? good : Vec{};
            group.rows.of(feasible, PANELS).set(side.number, good);
        });
        admm.write(group.rows, moved);
    }
}

// Lanes would not pay here, so a thread takes one candidate at a time. `weights`, (matrices, samples, 2 +
// TERMS), are for the start, its velocity, and the points that `columns` names.
ENTRY sample(Memory, Part part, Links links, Index candidates, const double* weights, const Index* columns,
             Index matrices, Index samples, const Real* points, Index given, double* sampled) {
    constexpr int TERMS = 4, WIDTH = 2 * M;
    const Index total = links.count * candidates;
    for (Index row = part.first_row + thread(); row < part.end_row; row += threads()) {
        const double *start = links.start + row / candidates * WIDTH,
                     *velocity = links.start_velocity + row / candidates * WIDTH;
        for (Index matrix = 0; matrix < matrices; matrix++)
            for (Index n = 0, at = matrix * samples; n < samples; n++, at++) {
                const double* weight = weights + at * (2 + TERMS);
                const Real* own[TERMS];
                UNROLL for (int k = 0; k < TERMS; k++)
                    own[k] = points + (row * given + columns[at * TERMS + k]) * WIDTH;
                double sum[WIDTH];
                for (int i = 0; i < WIDTH; i++)
                    sum[i] = weight[0] * start[i] + weight[1] * velocity[i] + weight[2] * own[0][i] +
                             weight[3] * own[1][i] + weight[4] * own[2][i] + weight[5] * own[3][i];
                for (int i = 0; i < WIDTH; i++)
                    sampled[((matrix * total + row) * samples + n) * WIDTH + i] = sum[i];
            }
    }
}

#if NETWORK
#include "learned_optimiser.hpp"
#include "proposal_network.hpp"

// The network knows `known` routes, of which the first `routes` are wanted. There is one row for each link.
ENTRY propose(Memory memory, Part part, Links links, Index rows, const Constants* constants,
              const Real* weights, Index width, Index known, Index routes, Real* places, Real* targets) {
    [[maybe_unused]] FlushSubnormals flush;
    Slot slot(links, memory);
    ProposalNetwork network(memory, *constants, weights, width, known);
    for (Group group(part, rows); group.next();) {
        slot.load(group);
        network.look(links, group.links, slot);
        network.propose(routes, group.rows.of(targets, 4 * routes * M));
        for (int i = 0; i < M * place::SIZE; i++)
            group.rows.of(places, M * place::SIZE).set(i, network.places(0, i));
    }
}

ENTRY revise(Memory memory, Part part, Links links, Index routes, const Constants* constants,
             const Real* weights, Index width, const Real* places, const Real* timing, Index samples,
             const Real* state, Index given, Index rounds, Real* revised, Real* value) {
    [[maybe_unused]] FlushSubnormals flush;
    Slot slot(links, memory);
    const LearnedOptimiser optimiser(memory, *constants, weights, width, slot.objective.state_size());
    for (Group group(part, routes); group.next();) {
        slot.load(group);
        optimiser.load(group, places, state, given);
        UNROLL_BY(1) for (Index round = 0; round < rounds; round++) optimiser.revise(slot, round == 0);
        group.rows.of(value, 1).set(0, optimiser.value(slot, timing, samples));
        optimiser.write(group.rows, revised);
    }
}
#endif

#include "layout_checks.hpp"  // records.py writes it
