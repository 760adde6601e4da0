// H from positions, and gradients in positions from those in H. H has RX rows for each subcarrier.
#pragma once
#include "linalg.hpp"
#if DIRECT_PATHS
#include "direct_paths.hpp"
using PathModel = DirectPaths;
#else
#include "scattered_paths.hpp"
using PathModel = ScatteredPaths;
#endif

class Channel {
    static constexpr int ENTRIES = NR * NT;
    const Links& links;
    PathModel paths;
    Array<Pair> delay;  // each path's factor on each subcarrier
    Matrix<ENTRIES> by_path;

public:
    INLINE Channel(const Links& links, Memory& memory)
        : links(links), paths(links, memory),
          delay(memory.take(BAND * RECEIVERS * links.paths_tx * links.carriers())),
          by_path{memory.take(BAND * links.paths_tx * ENTRIES)} {}

    OUTLINE void load(const Rows& rows) {
        paths.load(links, rows);
        for (int path = 0, count = BAND * RECEIVERS * links.paths_tx; path < count; path++)
            for (int c = 0; c < links.carriers(); c++)
                delay[path * links.carriers() + c] = phasor<false>(rows.of(links.delay, count)[path] *
                                                                   (Real(0.5) * (links.carriers() - 1) - c));
    }

    // H, but for a phase of each antenna's own.
    template <bool ROUGH>
    INLINE void form(const Pair* position, Vec time, Matrix<NT> h) const {
        const int count = links.paths_tx, carriers = links.carriers();
        for (int user = 0; user < RECEIVERS; user++) {
            paths.aim<ROUGH>(user, position, time);
            const auto term = paths.term.from(user * count);
            if constexpr (BAND) {
                auto factor = [&](int c, int l) LAMBDA { return delay[(user * count + l) * carriers + c]; };
                for (int c = 0; c < carriers; c++)
                    product_row<ENTRIES>(c, count, factor, term, into(entries(h, user)));
            } else {
                UNROLL for (int r = 0; r < NR; r++) {
                    Pair sum[NT] = {};
                    for (int l = 0; l < count; l++)
                        UNROLL for (int t = 0; t < NT; t++) sum[t] += term(l, r * NT + t);
                    UNROLL for (int t = 0; t < NT; t++) h(user * NR + r, t) = sum[t];
                }
            }
        }
    }

    // Puts the transmitters' own phases back, since a covariance depends on them.
    INLINE void align(const Pair* position, Matrix<NT> h) const {
        for (int t = 0; t < NT; t++) {
            const Pair own = paths.own_phasor(position[t]);
            for (int row = 0; row < links.carriers() * RX; row++) h(row, t) = times(h(row, t), own);
        }
    }

    // The gradient in bit/s/Hz per wavelength at the last `form`, if the sum over subcarriers of the rate in
    // nats changes by 2 Re tr(slopeᴴ dH).
    INLINE void pull_back(Matrix<NT> slope, Pair* gradient) const {
        const int count = links.paths_tx, carriers = links.carriers();
        Pair sum[M] = {};
        for (int user = 0; user < RECEIVERS; user++) {
            const auto own = entries(slope, user);
            if constexpr (BAND) {
                auto factor = [&](int l, int c) LAMBDA {
                    return conj(delay[(user * count + l) * carriers + c]);
                };
                for (int l = 0; l < count; l++) product_row<ENTRIES>(l, carriers, factor, own, into(by_path));
            }
            paths.pull_back(
                user, [&](int l, int i) LAMBDA { return BAND ? by_path(l, i) : own(0, i); }, sum);
        }
        const Real scale = Real(-4 * PI / LN2) / carriers;
        UNROLL for (int m = 0; m < M; m++) gradient[m] = scale * sum[m];
    }

private:
    // One user's entries, with a row for each subcarrier.
    static INLINE Matrix<RX * NT> entries(Matrix<NT> h, int user) { return {h.at + user * ENTRIES}; }
};
