// A model that was traced from torch, in its place between the paths and the rate. tracer/tape.py makes it.
//
// From the time, the positions and the paths' H it gives a value. With `adds_rate` it also gives another H,
// whose rate is added to that value. Its instructions are interpreted, unless they have been compiled.
#pragma once
#include "links.hpp"
#include "operations.hpp"
#if COMPILED_MODEL
#include "model.hpp"  // on a GPU; a CPU calls the same code in a library of its own
#endif

// Each instruction is its operation, the place of its result, and the places of its operands.
OUTLINE static void run(const Workspace& shared, const int* code, const int* end) {
    const Workspace space = shared;
    while (code < end) {
        const Operation operation = Operation(code[0]);
        if (operation == Operation::sum) {  // then how many terms to add and subtract, and their factors
            const int *factor = code + 4, *middle = factor + 2 * code[2], *last = middle + 2 * code[3];
            Vec sum{};
            for (; factor < middle; factor += 2) sum += space.value[factor[0]] * space.value[factor[1]];
            for (; factor < last; factor += 2) sum -= space.value[factor[0]] * space.value[factor[1]];
            space.value[code[1]] = sum, code = last;
            continue;
        }
        if (operation == Operation::eigen) {  // then the size, and whether the vectors are wanted
            const int n = code[1];
            code[2] ? op::eigen<0, true>(space, code + 3, n) : op::eigen<0, false>(space, code + 3, n);
            code += 3 + n * n + n + 2 * n * n * code[2];
            continue;
        }
        // The rest have room for three operands. A number's place in `numbers` is the last.
        Vec& result = space.value[code[1]];
        const Vec a = space[code[2]], b = space[code[3]];
        switch (operation) {
        case Operation::number: result = splat(space.numbers[code[4]]); break;
        case Operation::lookup: result = op::lookup(space.numbers, code[4], a); break;
        case Operation::select: result = op::select(a, b, space[code[4]]); break;
        case Operation::less: result = op::less(a, b); break;
        case Operation::equal: result = op::equal(a, b); break;
        case Operation::least: result = op::least(a, b); break;
        case Operation::most: result = op::most(a, b); break;
        case Operation::divide: result = op::divide(a, b); break;
        case Operation::root: result = op::root(a); break;
        case Operation::exp: result = op::exp(a); break;
        case Operation::log: result = op::log(a, b); break;
        case Operation::power: result = op::power(a, b); break;
        case Operation::angle: result = op::angle(a, b); break;
        case Operation::round: result = op::round(a); break;
        default: const Pair turn = op::phasor(a); result = turn.x, space.value[code[4]] = turn.y;
        }
        code += 5;
    }
}

class Traced {
    // The inputs' places, after 0 and 1. Then come the gradient in the other H, and each link's numbers.
    static constexpr int TIME = 2, POSITIONS = 3, PATHS = POSITIONS + 2 * M;
    const Tape& tape;
    const int carriers;
    const Workspace space;

    INLINE int entries() const { return (BAND ? carriers : 1) * RX * NT; }
    INLINE int seeds() const { return PATHS + 2 * entries(); }

    // The outputs are the value, its gradients in the positions and in the paths' H, and the other H.
    INLINE Pair output(int pair) const {
        const int* place = tape.code + tape.outputs_at + 1 + 2 * pair;
        return {space[place[0]], space[place[1]]};
    }
    INLINE void input(int place, Pair value) const {
        space.value[place] = value.x, space.value[place + 1] = value.y;
    }

    // From a slope, as `Channel::pull_back` defines it, to a gradient.
    INLINE Real per_slope() const { return Real(2 / LN2) / (BAND ? carriers : 1); }

public:
    INLINE Traced(const Links& links, Memory& memory)
        : tape(links.tape), carriers(links.subcarriers),
          space{memory.take<Vec>(tape.values), memory.take(tape.scratch), tape.numbers, tape.code} {}

    INLINE explicit operator bool() const { return tape.code; }
    INLINE bool reads_paths() const { return tape.reads_paths; }
    INLINE bool adds_rate() const { return tape.adds_rate; }

    OUTLINE void load(const Rows& links) const {
        const View<const double> own = links.of(tape.per_link, tape.link_inputs);
        space.value[0] = Vec{}, space.value[1] = splat(1);
        for (int i = 0; i < tape.link_inputs; i++) space.value[seeds() + 2 * entries() + i] = own[i];
        run(space, tape.code, tape.code + tape.forward_at);
    }

    // Replaces the paths' H by the other.
    INLINE void forward(const Pair* position, Vec time, Matrix<NT> h) const {
        space.value[TIME] = time;
        for (int m = 0; m < M; m++) input(POSITIONS + 2 * m, position[m]);
        if (reads_paths()) UNROLL_BY(16) for (int i = 0; i < entries(); i++) input(PATHS + 2 * i, h(0, i));
        run_forward();
        if (adds_rate())
            UNROLL_BY(16) for (int i = 0; i < entries(); i++) h(0, i) = output(M + entries() + i);
    }

    INLINE Vec value() const { return space[tape.code[tape.outputs_at]]; }

    // The rate becomes the whole value, and its slope in the other H the whole slope in the paths'.
    INLINE void backward(Matrix<NT> slope, Vec* rate) const {
        if (rate) *rate = adds_rate() ? *rate + value() : value();
        if (adds_rate())
            UNROLL_BY(16) for (int i = 0; i < entries(); i++)
                input(seeds() + 2 * i, per_slope() * slope(0, i));
        run_backward();
        if (reads_paths())
            UNROLL_BY(16) for (int i = 0; i < entries(); i++) slope(0, i) = (1 / per_slope()) * output(M + i);
    }

    // Adds what does not pass through the paths' H.
    INLINE void add_gradient(Pair* gradient) const {
        for (int m = 0; m < M; m++) gradient[m] = reads_paths() ? gradient[m] + output(m) : output(m);
    }

private:
#if COMPILED_MODEL
    INLINE void run_forward() const { model_forward(space); }
    INLINE void run_backward() const { model_backward(space); }
#else
    INLINE void run_forward() const { run_stage(tape.forward, tape.forward_at, tape.backward_at); }
    INLINE void run_backward() const { run_stage(tape.backward, tape.backward_at, tape.outputs_at); }

    OUTLINE void run_stage(Stage compiled, int first, int end) const {
        if constexpr (!GPU)
            if (compiled) return compiled(space);
        run(space, tape.code + first, tape.code + end);
    }
#endif
};
