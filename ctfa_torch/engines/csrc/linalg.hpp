// Small complex matrices. A factor may be any function of (row, column).
#pragma once
#include "memory.hpp"

// Calls out(r, c, Σₖ a(r, k)·b(k, c)). With LOWER, only for c ≤ r.
template <int COLUMNS, bool LOWER = false, class A, class B, class Out>
INLINE void product_row(int r, int depth, A a, B b, Out out) {
    constexpr int BLOCK = COLUMNS < 4 ? COLUMNS : 4;  // sums that fit in registers
    for (int first = 0; first < (LOWER ? r + 1 : COLUMNS); first += BLOCK) {
        Pair sum[BLOCK] = {};
        auto used = [&](int c) LAMBDA { return COLUMNS % BLOCK == 0 || c < COLUMNS; };
        UNROLL for (int k = 0; k < depth; k++) {
            Pair left = a(r, k);
            UNROLL for (int c = 0; c < BLOCK; c++)
                if (used(first + c)) sum[c] = add_product(sum[c], left, b(k, first + c));
        }
        UNROLL for (int c = 0; c < BLOCK; c++)
            if (used(first + c) && (!LOWER || first + c <= r)) out(r, first + c, sum[c]);
    }
}

template <int ROWS, int COLUMNS, bool LOWER = false, class A, class B, class Out>
INLINE void product(int depth, A a, B b, Out out) {
    if constexpr (ROWS <= 4 && COLUMNS <= 4) {
        UNROLL for (int r = 0; r < ROWS; r++) product_row<COLUMNS, LOWER>(r, depth, a, b, out);
    } else {
        UNROLL_BY(1) for (int r = 0; r < ROWS; r++) product_row<COLUMNS, LOWER>(r, depth, a, b, out);
    }
}

template <class A>
INLINE auto adjoint(A a) {
    return [a](int r, int c) LAMBDA { return conj(a(c, r)); };
}

template <class A>
INLINE auto into(A a) {
    return [a](int r, int c, Pair value) LAMBDA { a(r, c) = value; };
}

template <int N>
INLINE auto into_hermitian(Matrix<N> a) {
    return [a](int r, int c, Pair value) LAMBDA {
        a(c, r) = conj(value), a(r, c) = r == c ? real(value.x) : value;
    };
}

// Replaces `right` by a⁻¹·right, and the lower triangle of the positive definite `a` by its Cholesky factor,
// with the inverse of its diagonal.
template <int N, int COLUMNS>
INLINE void solve(Matrix<N> a, Matrix<COLUMNS> right) {
    auto substitute = [&](int i, int c, Pair sum) LAMBDA { right(i, c) = a(i, i).x * (right(i, c) - sum); };
    UNROLL for (int i = 0; i < N; i++) {
        UNROLL for (int j = 0; j <= i; j++) {
            Pair sum{};
            UNROLL for (int k = 0; k < j; k++) sum = add_product(sum, a(i, k), conj(a(j, k)));
            Pair rest = a(i, j) - sum;
            // Rounding can take all of a pivot at a high SNR.
            a(i, j) = j < i ? a(j, j).x * rest
                            : real(inverse_root(most(Real(DOUBLE ? 1e-15 : 1e-7) * a(i, i).x, rest.x)));
        }
        product_row<COLUMNS>(i, i, a, right, substitute);
    }
    UNROLL for (int i = N - 1; i >= 0; i--)
        product_row<COLUMNS>(i, N - 1 - i, adjoint(a.from(i + 1)), right.from(i + 1), substitute);
}

// log₂ det of the matrix that `solve` has factored.
template <int N>
INLINE Vec log_determinant(Matrix<N> factor) {
    Vec total{};
    UNROLL for (int i = 0; i < N; i++) total -= Real(2) * binary_log(factor(i, i).x);
    return total;
}

// Jacobi sweeps that reach rounding error.
constexpr int full_sweeps(int n) { return (n <= 4 ? 3 : n <= 8 ? 5 : n <= 16 ? 6 : 8) + 2 * DOUBLE; }

constexpr Real TINY = DOUBLE ? 1e-150 : 1e-30;

// The eigenvalues of the Hermitian matrix whose lower triangle is `a`, which is spoilt. With VECTORS, each
// rotation also turns the columns of `basis`. N is the size, or 0 if only `size` knows it.
template <int N, bool VECTORS, class Square, class Values>
INLINE void jacobi(Square a, Values value, Square basis, int sweeps, int size = N) {
    const int n = N ? N : size;
    UNROLL for (int i = 0; i < n; i++) value(i) = a(i, i).x;
    auto rotate = [&](int i, int j) LAMBDA {
        Pair off = conj(a(j, i));
        Vec half = (value(j) - value(i)) * Real(0.5), square = dot(off, off),
            radius = root(half * half + square + TINY);
        Vec ratio = Real(1) / (half < 0 ? half - radius : half + radius), shift = ratio * square;
        Vec cos = inverse_root(Real(1) + ratio * shift);
        Pair sin = (ratio * cos) * off;
        value(i) -= shift, value(j) += shift, a(j, i) = Pair{};
        auto turn = [&](Pair& left, Pair& right, bool flip_left, bool flip_right) LAMBDA {
            Pair l = flip_left ? conj(left) : left, r = flip_right ? conj(right) : right;
            Pair new_l = add_product(cos * l, {-sin.x, sin.y}, r), new_r = add_product(cos * r, sin, l);
            left = flip_left ? conj(new_l) : new_l, right = flip_right ? conj(new_r) : new_r;
        };
        UNROLL for (int k = 0; k < i; k++) turn(a(i, k), a(j, k), true, true);
        UNROLL for (int k = i + 1; k < j; k++) turn(a(k, i), a(j, k), false, true);
        UNROLL for (int k = j + 1; k < n; k++) turn(a(k, i), a(k, j), false, false);
        if (VECTORS)
            UNROLL for (int k = 0; k < n; k++) turn(basis(k, i), basis(k, j), false, false);
    };
    // Rotations of one round share no index, so the processor overlaps them.
    UNROLL_BY(1) for (int sweep = 0; sweep < sweeps; sweep++) {
        if constexpr (0 < N && N <= 4) {
            UNROLL for (int round = 1; round < 4; round++)
                UNROLL for (int i = 0; i < N; i++)
                    if (int j = i ^ round; i < j && j < N) rotate(i, j);
        } else {
            UNROLL_BY(1) for (int round = 1; round < 2 * n; round++)
                UNROLL_BY(1) for (int i = 0; i < n; i++)
                    if (int j = i ^ round; i < j && j < n) rotate(i, j);
        }
    }
}

// As `jacobi`. For N = 2 the basis is instead the reflection that `compose` needs.
template <int N, bool VECTORS>
INLINE void diagonalise(Matrix<N> a, Array<Vec> value, Matrix<N> basis, int sweeps) {
    if constexpr (N == 2) {
        Vec mean = Real(0.5) * (a(0, 0).x + a(1, 1).x), half = Real(0.5) * (a(0, 0).x - a(1, 1).x);
        Vec radius = root(half * half + dot(a(1, 0), a(1, 0)) + TINY), spread = least(radius, mean);
        value[0] = mean + spread, value[1] = mean - spread;
        if (VECTORS) basis(0, 0) = real(half / radius), basis(1, 0) = (Real(1) / radius) * a(1, 0);
    } else {
        jacobi<N, VECTORS>(a, [value](int i) LAMBDA -> Vec& { return value[i]; }, basis, sweeps);
    }
}

// The Hermitian matrix with the eigenvectors that `diagonalise` found, and these eigenvalues.
template <int N, class Value>
INLINE void compose(Matrix<N> basis, Value value, Matrix<N> out) {
    if constexpr (N == 2) {
        Vec mean = Real(0.5) * (value(0) + value(1)), half = Real(0.5) * (value(0) - value(1));
        out(0, 0) = real(mean + half * basis(0, 0).x), out(1, 1) = real(mean - half * basis(0, 0).x);
        out(1, 0) = half * basis(1, 0), out(0, 1) = conj(out(1, 0));
    } else {
        auto scaled = [&](int r, int k) LAMBDA { return value(k) * basis(r, k); };
        product<N, N, true>(N, scaled, adjoint(basis), into_hermitian(out));
    }
}
