// What the network sees of a link, and its layers. The counterpart of learn/features.py.
#pragma once
#include "slot.hpp"

constexpr int WAYPOINTS = 5, STENCIL = 24, CONTEXT = 10, SHARED_CONTEXT = 6;  // as in learn/features.py

// `Features.constants`
struct Constants {
    Real horizon, min_distance, warning, crowding, strides[WAYPOINTS];
    Real rings[STENCIL][2], context[2][SHARED_CONTEXT], region[2][2], free[2][2];
};

// The attributes of `Features` for one antenna, as columns. The first five are pairs.
namespace place {
enum {
    START = 0,
    LOWEST = 2,
    HIGHEST = 4,
    NEWTON = 6,
    LENGTH = 10,
    PER_SLOPE,
    CROWDING,
    RATE,
    RIPPLE,
    CONTEXT_FROM,
    SIZE = CONTEXT_FROM + CONTEXT
};
}

struct Places {
    Matrix<place::SIZE, Vec> at;

    INLINE explicit Places(Memory& memory) : at{memory.take<Vec>(M * place::SIZE)} {}
    INLINE Vec& operator()(int m, int column) const { return at(m, column); }
    INLINE Pair pair(int m, int column) const { return {at(m, column), at(m, column + 1)}; }
    INLINE void set_pair(int m, int column, Pair value) const {
        at(m, column) = value.x, at(m, column + 1) = value.y;
    }
    INLINE Pair inside(int m, Pair offset) const {
        return clamp(offset, pair(m, place::LOWEST), pair(m, place::HIGHEST));
    }
    INLINE Pair newton(int m, Pair slope) const {
        return {dot(pair(m, place::NEWTON), slope), dot(pair(m, place::NEWTON + 2), slope)};
    }

    // A gradient in units of the antenna's ripple and length, squashed into the unit disc.
    INLINE Pair slope(int m, Pair gradient) const {
        Pair raw = at(m, place::PER_SLOPE) * gradient;
        return inverse_root(Real(1) + dot(raw, raw)) * raw;
    }
};

INLINE Pair direction(Pair vector) { return unit(vector + real(splat(1e-7))); }

// Calls visit(i, j, vector from j to i, its length) for each two antennas of a panel.
template <class Visitor>
INLINE void each_neighbour(const Pair* at, Visitor visit) {
    auto measure = [&](int i, int j, int) LAMBDA {
        Pair apart = at[i] - at[j];
        visit(i, j, apart, root(dot(apart, apart) + Real(1e-12)));
    };
    each_pair<NT>(0, 0, measure), each_pair<NR>(NT, pairs_of(NT), measure);
}

// The push on each antenna from its neighbours within `radius`.
INLINE void contact(const Pair* at, Real radius, Pair* push) {
    UNROLL for (int m = 0; m < M; m++) push[m] = Pair{};
    each_neighbour(at, [&](int i, int j, Pair apart, Vec distance) LAMBDA {
        Pair away = (most(radius - distance, Vec{}) / distance) * apart;
        push[i] += away, push[j] -= away;
    });
}

// A linear layer. `next` runs through each layer's weight and bias, laid end to end.
struct Dense {
    const Real *weight, *bias;
    int columns;

    INLINE Dense(const Real*& next, int rows, int columns)
        : weight(next), bias(next + rows * columns), columns(columns) {
        next += rows * (columns + 1);
    }

    // The first `rows` outputs, a block at a time so that the sums stay in registers.
    template <int BLOCK = 8>
    OUTLINE void apply(int rows, Array<Vec> in, Array<Vec> out) const {
        for (int first = 0; first < rows; first += BLOCK) {
            const int top = first < rows - BLOCK ? first : rows - BLOCK;
            const Real* own = weight + top * columns;
            Vec sum[BLOCK];
            UNROLL_BY(16) for (int j = 0; j < BLOCK; j++) sum[j] = splat(bias[top + j]);
            for (int i = 0; i < columns; i++)
                UNROLL_BY(16) for (int j = 0; j < BLOCK; j++) sum[j] += own[j * columns + i] * in[i];
            UNROLL_BY(16) for (int j = 0; j < BLOCK; j++) out[top + j] = sum[j];
        }
    }
};
