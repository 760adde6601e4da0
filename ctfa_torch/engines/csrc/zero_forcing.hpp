// Zero forcing to the best streams on each subcarrier. The counterpart of zero_forcing.py.
#pragma once
#include "selection.hpp"

class ZeroForcing {
    const int carriers;
    const Vec* weight;
    Local<RX, NT, BAND> modes, beams;      // a row for each stream; the beams are conjugated
    Local<RX, NR, BAND> combiners, bases;  // eigenvectors for each user: of its channel, and of its beams
    Local<1, RX, BAND, Vec> gain, sent, floor, snr;
    Local<RX, RX> gram;
    Local<NR, NR> square, turned;
    Selection selection;

public:
    INLINE ZeroForcing(Memory& memory, int carriers, const Vec* weight)
        : carriers(carriers), weight(weight), modes(memory, carriers), beams(memory, carriers),
          combiners(memory, carriers), bases(memory, carriers), gain(memory, carriers),
          sent(memory, carriers), floor(memory, carriers), snr(memory, carriers), gram(memory),
          square(memory), turned(memory), selection(memory, weight) {}

    // Chooses the streams, and returns their weighted sum rate.
    OUTLINE Vec choose(Matrix<NT> h, bool thorough) {
        for (int c = 0; c < carriers; c++) {
            for (int own = 0; own < RX; own += NR) {
                const Matrix<NT> channel = h.from(c * RX + own);
                const Matrix<NR> combiner = combiners[c].from(own);
                decompose(channel, nullptr, gain[c].at + own, combiner);
                product<NR, NT>(NR, adjoint(combiner), channel, into(modes[c].from(own)));
            }
            product<RX, RX, true>(NT, modes[c], adjoint(modes[c]), into(gram[0]));
            selection.search(gram[0], thorough, sent[c].at);
        }
        const Vec rate = send();
        return thorough && carriers * NR > 1 ? or_alone(rate) : rate;
    }

    // Overwrites the precoders of the lanes that are `chosen`.
    INLINE void write(Mask chosen, Matrix<RX> precoder) {
        for (int c = 0; c < carriers; c++)
            for (int own = 0; own < RX; own += NR) {
                const Matrix<NR> basis = bases[c].from(own);
                auto scaled = [&](int r, int k) LAMBDA { return root(snr[c](0, own + k)) * basis(r, k); };
                product<NR, NR>(NR, scaled, adjoint(basis), into(square[0]));
                product<NR, NR>(NR, square[0], adjoint(combiners[c].from(own)), into(turned[0]));
                auto put = [&](int t, int r, Pair sum) LAMBDA {
                    Pair& entry = precoder(c * NT + t, own + r);
                    entry = where(chosen, sum, entry);
                };
                product<NT, NR>(NR, adjoint(beams[c].from(own)), turned[0], put);
            }
    }

private:
    // The eigenvalues and eigenvectors of rows·rowsᴴ. A row that is not `used` gets a negative eigenvalue.
    INLINE void decompose(Matrix<NT> rows, const Array<Vec>* used, Array<Vec> values, Matrix<NR> vectors) {
        Vec trace{};
        product<NR, NR, true>(NT, rows, adjoint(rows), into(square[0]));
        UNROLL for (int i = 0; i < NR; i++) trace += square(i, i).x;
        UNROLL for (int i = 0; i < NR; i++) {
            if (used) square(i, i).x -= (Real(1) - (*used)[i]) * trace;
            UNROLL for (int j = 0; j < NR; j++) vectors(i, j) = real(splat(i == j));
        }
        jacobi<NR, true>(square[0], [&](int i) LAMBDA -> Vec& { return values[i]; }, vectors,
                         NR > 2 ? full_sweeps(NR) : 1);
    }

    // Finds the beams and SNRs of the streams that are sent, and returns their rate.
    OUTLINE Vec send() {
        for (int c = 0; c < carriers; c++) {
            const Matrix<NT> rows = beams[c];
            for (int i = 0; i < RX; i++)
                UNROLL for (int t = 0; t < NT; t++) rows(i, t) = sent[c](0, i) * modes[c](i, t);
            product<RX, RX, true>(NT, rows, adjoint(rows), into(gram[0]));
            for (int i = 0; i < RX; i++) gram(i, i).x += Real(1) - sent[c](0, i);
            solve(gram[0], rows);
            for (int own = 0; own < RX; own += NR) {
                const Array<Vec> used = sent[c].at + own;
                decompose(rows.from(own), &used, floor[c].at + own, bases[c].from(own));
            }
        }
        return water_fill(0, USERS);
    }

    // As `send`, but serves one user alone where that beats `rate`.
    OUTLINE Vec or_alone(Vec rate) {
        for (int i = 0; i < carriers * RX; i++) floor(0, i) = gain(0, i) > 0 ? Real(1) / gain(0, i) : Vec{};
        for (int user = 0; user < USERS; user++) {
            const Vec lone = water_fill(user, user + 1);
            for (int i = 0; i < carriers * RX; i++) {
                const Vec on = i % RX / NR != user ? Vec{} : snr(0, i) > 0 ? splat(1) : Vec{};
                sent(0, i) = lone > rate ? on : sent(0, i);
            }
            rate = most(lone, rate);
        }
        return send();
    }

    // Shares the power among the users from `first` to before `last`, and returns their rate. A stream whose
    // floor is not positive gets none.
    INLINE Vec water_fill(int first, int last) {
        auto each_stream = [&](auto visit) LAMBDA {
            for (int c = 0; c < carriers; c++)
                UNROLL for (int i = first * NR; i < last * NR; i++)
                    visit(floor[c](0, i), weight[i / NR], snr[c](0, i));
        };
        Vec level = splat(1e37), bits{};
        for (bool settled = false; !settled;) {  // the level falls as the streams above it drop out
            Vec volume = splat(carriers), width{};
            each_stream([&](Vec floor, Vec weight, Vec&) LAMBDA {
                const Mask on = (floor > 0) & (floor < weight * level);
                volume += on ? floor : Vec{}, width += on ? weight : Vec{};
            });
            const Vec lower = least(volume / width, level);
            settled = all(lower == level), level = lower;
        }
        each_stream([&](Vec floor, Vec weight, Vec& snr) LAMBDA {
            snr = floor > 0 ? most(weight * level / floor - Real(1), Vec{}) : Vec{};
            bits += weight * binary_log(Real(1) + snr, snr);
        });
        return bits / Real(carriers);
    }
};
