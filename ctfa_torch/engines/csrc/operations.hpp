// The operations of a traced model. tracer/tape.py lists them for `run`, and tracer/source.py writes calls.
#pragma once
#include "linalg.hpp"

// tape.py reads the names here, so their order is free.
enum class Operation {
    sum, number, lookup, select, less, equal, least, most, divide, root, exp, log, power, angle, round,
    phasor, eigen
};

// A traced model's values, and the constants and instructions that all lanes share.
struct Workspace {
    Array<Vec> value;
    Array<Pair> scratch;
    const double* numbers;
    const int* code;

    INLINE Vec operator[](int signed_place) const {
        return signed_place < 0 ? -value[-signed_place] : value[signed_place];
    }
};

namespace op {

constexpr Real LARGEST = DOUBLE ? 1.7e308 : 3.4e38;
constexpr int MANTISSA = DOUBLE ? 52 : 23;

INLINE Vec magnitude(Vec x) { return ::most(x, -x); }
INLINE Vec infinity() { return from_bits(bits_of(splat(LARGEST)) >> MANTISSA << MANTISSA) * Real(4); }

INLINE Vec select(Vec condition, Vec chosen, Vec otherwise) { return condition != 0 ? chosen : otherwise; }
INLINE Vec less(Vec a, Vec b) { return a < b ? splat(1) : Vec{}; }
INLINE Vec equal(Vec a, Vec b) { return a == b ? splat(1) : Vec{}; }
INLINE Vec least(Vec a, Vec b) { return ::least(a, b); }
INLINE Vec most(Vec a, Vec b) { return ::most(a, b); }
INLINE Vec divide(Vec a, Vec b) { return a / b; }
INLINE Vec root(Vec x) { return ::root(x); }
INLINE Pair phasor(Vec radians) { return ::phasor<false>(radians * Real(0.5 / PI)); }

// To the nearest whole number, and at a half to the even one.
INLINE Vec round(Vec x) {
    constexpr Real WHOLE = Index(1) << MANTISSA;  // from here on, numbers have no fraction
    const Vec shift = x < 0 ? splat(-WHOLE) : splat(WHOLE);
    return magnitude(x) < WHOLE ? (x + shift) - shift : x;
}

// The number at `index` in the table whose address is number `address`.
OUTLINE static Vec lookup(const double* numbers, int address, Vec index) {
    const double* table = numbers + Index(numbers[address]);
    index = most(index, Vec{});  // also for NaN
    Vec found{};
    for (int lane = 0; lane < LANES; lane++) set_lane(found, lane, table[Index(lane_of(index, lane))]);
    return found;
}

// 2ⁿ·exp(rest), with a Taylor series for the rest.
OUTLINE static Vec exp(Vec x) {
    constexpr Real LIMIT = DOUBLE ? 708 : 87, WHOLE = 1.5 * (Index(1) << MANTISSA);
    constexpr Real LN2_HEAD = 0.693145751953125, LN2_TAIL = 1.42860682030941723212e-6;
    const Vec shifted = x * Real(1 / LN2) + WHOLE, n = shifted - WHOLE;
    const Vec rest = x - n * LN2_HEAD - n * LN2_TAIL;
    Vec sum = splat(1);
    UNROLL_BY(13) for (int k = DOUBLE ? 13 : 7; k > 0; k--) sum = Real(1) + sum * (rest * Real(1.0 / k));
    const Vec scale = from_bits(bits_of(splat(1)) + (bits_of(shifted) << MANTISSA));
    return x > LIMIT ? infinity() : x < -LIMIT ? Vec{} : sum * scale;
}

// `above` is x − 1, with any digits that x has lost.
OUTLINE static Vec log(Vec x, Vec above) {
    const Vec of_others = x == 0 ? -infinity() : x < 0 ? infinity() * Real(0) : x;
    return (x > 0) & (x <= LARGEST) ? Real(LN2) * binary_log(x, above) : of_others;
}

OUTLINE static Vec power(Vec x, Vec exponent) {
    if (all(exponent == 2)) return x * x;
    if (all(exponent == 1)) return x;
    if (all(exponent == Real(0.5))) return root(x);
    const Vec size = magnitude(x), half = Real(0.5) * exponent;
    const Vec found = exponent == 0 ? splat(1) : exp(exponent * log(size, size - Real(1)));
    const Vec of_negative = round(half) == half ? found : round(exponent) == exponent ? -found : log(x, x);
    return x < 0 ? of_negative : found;
}

// Of x + jy. The angle to the nearer axis is halved twice, so that the series of atan is short.
OUTLINE static Vec angle(Vec y, Vec x) {
    const Vec along = magnitude(x), across = magnitude(y), larger = most(along, across);
    Vec tangent = larger > 0 ? least(along, across) / larger : Vec{}, sum{};
    UNROLL for (int n = 0; n < 2; n++) tangent = tangent / (Real(1) + root(Real(1) + tangent * tangent));
    UNROLL_BY(12) for (int n = DOUBLE ? 11 : 4; n >= 0; n--)
        sum = Real(4.0 / (2 * n + 1)) - sum * (tangent * tangent);
    Vec found = sum * tangent;
    found = across > along ? Real(PI / 2) - found : found;
    found = x < 0 ? Real(PI) - found : found;
    return y < 0 ? -found : found;
}

struct Square {
    Array<Pair> at;
    int size;
    INLINE Pair& operator()(int row, int column) const { return at[row * size + column]; }
};

// Rising eigenvalues, and with VECTORS their vectors. `code` has the places of the lower triangle, and then
// those for the results. N is the size, or 0 if only `size` knows it.
template <int N, bool VECTORS>
OUTLINE void eigen(const Workspace& space, const int* code, int size) {
    const int n = N ? N : size;
    const Square a{space.scratch, n}, basis{space.scratch + n * n, n}, column{space.scratch + 2 * n * n, 1};
    Vec scale{};
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) {
            const Vec re = space[*code++], im = j < i ? space[*code++] : Vec{};
            a(i, j) = {re, im}, scale = most(scale, most(magnitude(re), magnitude(im)));
            basis(i, j) = basis(j, i) = real(splat(i == j));
        }
    scale = scale > 0 ? scale : splat(1);  // the rotations square the entries, whose unit is the user's
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) a(i, j) = (Real(1) / scale) * a(i, j);
    auto value = [&](int i) LAMBDA -> Vec& { return column(i, 0).x; };
    jacobi<N, VECTORS>(a, value, basis, full_sweeps(n) + 1, n);
    for (int last = 1; last < n; last++)
        for (int i = last; i > 0; i--) {
            const Vec low = value(i - 1), high = value(i);
            const Mask swap = high < low;
            value(i - 1) = swap ? high : low, value(i) = swap ? low : high;
            for (int k = 0; VECTORS && k < n; k++) {
                const Pair left = basis(k, i - 1), right = basis(k, i);
                basis(k, i - 1) = where(swap, right, left), basis(k, i) = where(swap, left, right);
            }
        }
    for (int i = 0; i < n; i++) space.value[*code++] = scale * value(i);
    for (int i = 0; VECTORS && i < n * n; i++, code += 2)
        space.value[code[0]] = basis(0, i).x, space.value[code[1]] = basis(0, i).y;
}

}  // namespace op
