// Paths whose two ends are independent, so that each term is a receiver's factor times a transmitter's.
#pragma once
#include "paths.hpp"

class ScatteredPaths : public Paths {
    Matrix<NT> departure, slope_tx;
    Matrix<NR> arrival, slope_rx, back;
    Pair first_wave;
    // A phase of an antenna's own changes no rate, so plane waves may count from the first, whose phasors are
    // then 1. A traced model may need those phases.
    const bool traced;
    INLINE int known() const { return !USERS && !NEAR_FIELD && !traced; }

public:
    INLINE ScatteredPaths(const Links& links, Memory& memory)
        : Paths(links, memory), departure{memory.take(tx.count * NT)},
          slope_tx{memory.take(NEAR_FIELD * tx.count * NT)}, arrival{memory.take(rx.count * NR)},
          slope_rx{memory.take(NEAR_FIELD * rx.count * NR)}, back{memory.take(diagonal ? 0 : paths_tx * NR)},
          traced(links.tape.code) {}

    INLINE void load(const Links& links, const Rows& rows) {
        Paths::load(links, rows);
        if (!known()) return;
        first_wave = tx.vector[0];
        for (int l = paths_tx - 1; l >= 0; l--) tx.vector[l] -= tx.vector[0], doppler[l] -= doppler[0];
        for (int l = paths_rx - 1; l >= 0; l--) rx.vector[l] -= rx.vector[0];
        for (int t = 0; t < NT; t++) departure(0, t) = real(splat(1));
        for (int r = 0; r < NR; r++) arrival(0, r) = real(splat(1));
        for (int i = 0; i < NR * NT; i++) term(0, i) = response[0];
    }

    // The factor that `term` leaves out for a transmitter.
    INLINE Pair own_phasor(Pair at) const {
        return known() ? phasor<false>(dot(first_wave, at)) : real(splat(1));
    }

    template <bool ROUGH>
    INLINE void aim(int user, const Pair* position, Vec time) const {
        const int first_tx = user * paths_tx, first_rx = user * paths_rx;
        const Pair* receivers = position + NT + user * NR;
        if (diagonal) {
            for (int path = first_tx + known(); path < first_tx + paths_tx; path++) {
                Pair g[NT], f[NR];
                field<ROUGH>(tx, path, position, doppler[path] * time, g, slope_tx);
                field<ROUGH>(rx, path, receivers, Vec{}, f, slope_rx);
                UNROLL for (int r = 0; r < NR; r++) {
                    Pair factor = times(response[path], f[r]);
                    UNROLL for (int t = 0; t < NT; t++) term(path, r * NT + t) = times(factor, g[t]);
                }
            }
            return;
        }
        for (int path = first_tx + known(); path < first_tx + paths_tx; path++)
            field<ROUGH>(tx, path, position, doppler[path] * time, departure.from(path).at, slope_tx);
        for (int path = first_rx + known(); path < first_rx + paths_rx; path++)
            field<ROUGH>(rx, path, receivers, Vec{}, arrival.from(path).at, slope_rx);
        for (int l = 0, path = first_tx; l < paths_tx; l++, path++)
            for (int r = 0; r < NR; r++) {
                Pair factor{};
                for (int p = first_rx; p < first_rx + paths_rx; p++)
                    factor = add_product(factor, response[p * paths_tx + l], arrival(p, r));
                UNROLL for (int t = 0; t < NT; t++)
                    term(path, r * NT + t) = times(factor, departure(path, t));
            }
    }

    // Adds Σ Im(conj(slope)·term)·∇turns to `gradient`. slope(l, i) belongs to entry i of this user's path l.
    template <class Slope>
    INLINE void pull_back(int user, Slope slope, Pair* gradient) const {
        Pair* receivers = gradient + NT + user * NR;
        for (int l = known(); l < paths_tx; l++) {
            const int path = user * paths_tx + l;
            Vec by_tx[NT] = {};
            UNROLL for (int r = 0; r < NR; r++) {
                Vec by_rx{};
                UNROLL for (int t = 0; t < NT; t++) {
                    Vec rise = cross(slope(l, r * NT + t), term(path, r * NT + t));
                    by_tx[t] += rise, by_rx += rise;
                }
                if (diagonal) receivers[r] += by_rx * (NEAR_FIELD ? slope_rx(path, r) : rx.vector[path]);
            }
            UNROLL for (int t = 0; t < NT; t++)
                gradient[t] += by_tx[t] * (NEAR_FIELD ? slope_tx(path, t) : tx.vector[path]);
        }
        if (diagonal) return;
        for (int l = 0; l < paths_tx; l++)
            for (int r = 0; r < NR; r++) {
                Pair sum{};
                UNROLL for (int t = 0; t < NT; t++)
                    sum = add_product(sum, departure(user * paths_tx + l, t), conj(slope(l, r * NT + t)));
                back(l, r) = sum;
            }
        for (int p = user * paths_rx + known(); p < (user + 1) * paths_rx; p++)
            UNROLL for (int r = 0; r < NR; r++) {
                Pair sum{};
                for (int l = 0; l < paths_tx; l++)
                    sum = add_product(sum, response[p * paths_tx + l], back(l, r));
                receivers[r] += times(arrival(p, r), sum).y * (NEAR_FIELD ? slope_rx(p, r) : rx.vector[p]);
            }
    }

private:
    template <bool ROUGH, int COUNT, class Out>
    static INLINE void field(const Waves& waves, int path, const Pair* at, Vec offset, Out&& out,
                             Matrix<COUNT> slopes) {
        UNROLL for (int n = 0; n < COUNT; n++) {
            Phase phase = waves.phase(path, at[n], offset);
            out[n] = phasor<ROUGH>(phase.turns);
            if (NEAR_FIELD) slopes(path, n) = phase.slope;
        }
    }
};
