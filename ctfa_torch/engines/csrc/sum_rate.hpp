// The weighted sum rate of several users. The counterpart of `SumRate`; see `Capacity` for the interface.
#pragma once
#include "zero_forcing.hpp"

// The precoders V, with NT rows for each subcarrier and a column for each stream, and the receivers that suit
// them.
class Wmmse {
    static constexpr Real MOMENTUM = 0.8;  // as in wmmse.py
    const int carriers;
    const Matrix<NT> h;
    const Vec* weight;
    const Matrix<RX> precoder, earlier;
    Local<RX, NR, BAND> received, weighted;  // each user's MMSE receiver U, and weight·U·E⁻¹
    Local<NR, RX> heard, error;              // by one user: HV, and its own streams less UᴴHV
    Local<NR, NT> back;
    Local<NR, NR> noise, total;
    Local<RX, NT> front;
    Local<NT, NT> gram;

public:
    INLINE Wmmse(Memory& memory, int carriers, Matrix<NT> h, const Vec* weight, Array<Pair> state)
        : carriers(carriers), h(h), weight(weight), precoder{state}, earlier{state + carriers * NT * RX},
          received(memory, carriers), weighted(memory, carriers), heard(memory), error(memory), back(memory),
          noise(memory), total(memory), front(memory), gram(memory) {}

    // From receivers and weights that are all the identity, one update gives regularised zero forcing.
    INLINE void serve_everyone() {
        for (int r = 0; r < carriers * RX; r++)
            UNROLL for (int j = 0; j < NR; j++) received(r, j) = weighted(r, j) = real(splat(r % NR == j));
        update();
        stop(Vec{} == 0);
    }

    // Takes zero forcing to chosen users in the lanes where it has this `share` of the precoders' rate.
    OUTLINE void choose_users(Memory memory, bool thorough, Real share) {
        ZeroForcing forcing(memory, carriers, weight);
        const Mask better = forcing.choose(h, thorough) > share * measure<false>(true, h);
        forcing.write(better, precoder);
        stop(better);
    }

    OUTLINE void improve(int rounds) {
        UNROLL_BY(1) for (int round = 0; round < rounds; round++) {
            for (int i = 0; i < carriers * NT * RX; i++) {
                Pair now = precoder(0, i);
                precoder(0, i) = now + MOMENTUM * (now - earlier(0, i)), earlier(0, i) = now;
            }
            for (int c = 0; c < carriers; c++)
                for (int user = 0; user < USERS; user++) listen(c, user);
            update();
        }
    }

    // The weighted sum rate if it is `wanted`, and with SLOPE its slope at these precoders.
    template <bool SLOPE>
    INLINE Vec measure(bool wanted, Matrix<NT> slope) {
        Vec bits{};
        for (int user = 0; user < USERS; user++)
            for (int c = 0; c < carriers; c++) {
                listen(c, user);
                if (wanted) bits += weight[user] * (log_determinant(total[0]) - log_determinant(noise[0]));
                if (SLOPE) differentiate(c, user, slope.from(c * RX + user * NR));
            }
        return bits / Real(carriers);
    }

    INLINE void write_precoders(const View<Real>& out) const {
        for (int c = 0, at = 0; c < carriers; c++)
            for (int user = 0; user < USERS; user++)
                for (int t = 0; t < NT; t++)
                    for (int r = 0; r < NR; r++) out.set_pair(at++, precoder(c * NT + t, user * NR + r));
    }

private:
    // Clears the momentum of these lanes.
    INLINE void stop(Mask lanes) {
        for (int i = 0; i < carriers * NT * RX; i++)
            earlier(0, i) = where(lanes, precoder(0, i), earlier(0, i));
    }

    // The precoders that suit the receivers, at full power.
    OUTLINE void update() {
        const int size = carriers * NT * RX;
        Vec price{}, power{};
        for (int i = 0; i < carriers * RX * NR; i++) price += dot(weighted(0, i), received(0, i));
        for (int c = 0; c < carriers; c++) aim(c, most(splat(1e-30), price / Real(carriers)));
        for (int i = 0; i < size; i++) power += dot(precoder(0, i), precoder(0, i));
        const Vec scale = inverse_root(most(splat(1e-30), power / Real(carriers)));
        for (int i = 0; i < size; i++) precoder(0, i) = scale * precoder(0, i);
    }

    OUTLINE void listen(int c, int user) {
        const int own = user * NR;
        const Matrix<RX> e = heard[0];
        const Matrix<NR> u = received[c].from(own), w = weighted[c].from(own);
        product<NR, RX>(NT, h.from(c * RX + own), precoder.from(c * NT), into(e));
        UNROLL for (int i = 0; i < NR; i++)
            UNROLL for (int j = 0; j < NR; j++) u(i, j) = e(i, own + j), w(i, j) = weight[user] * u(i, j);
        auto others = [&](int r, int k) LAMBDA { return e(r, k < own ? k : k + NR); };
        product<NR, NR, true>(RX - NR, others, adjoint(others), [&](int i, int j, Pair sum) LAMBDA {
            noise(i, j) = sum + real(splat(i == j));
        });
        product<NR, NR, true>(NR, u, adjoint(u),
                              [&](int i, int j, Pair sum) LAMBDA { total(i, j) = noise(i, j) + sum; });
        solve(total[0], u), solve(noise[0], w);
    }

    // V = (Hᴴ·weighted·Uᴴ·H + price·I)⁻¹·Hᴴ·weighted
    INLINE void aim(int c, Vec price) {
        const Matrix<RX> v = precoder.from(c * NT);
        for (int own = 0; own < RX; own += NR) {
            const Matrix<NT> channel = h.from(c * RX + own);
            product<NT, NR>(NR, adjoint(channel), weighted[c].from(own), into(Matrix<RX>{v.at + own}));
            product<NR, NT>(NR, adjoint(received[c].from(own)), channel, into(front[0].from(own)));
        }
        product<NT, NT, true>(RX, v, front[0], [&](int i, int j, Pair sum) LAMBDA {
            gram(i, j) = i == j ? real(sum.x + price) : sum;
        });
        solve(gram[0], v);
    }

    // weighted·error·Vᴴ, after `listen`
    INLINE void differentiate(int c, int user, Matrix<NT> slope) {
        const int own = user * NR;
        product<NR, RX>(NR, adjoint(received[c].from(own)), heard[0], [&](int r, int k, Pair sum) LAMBDA {
            error(r, k) = real(splat(k == own + r)) - sum;
        });
        product<NR, NT>(RX, error[0], adjoint(precoder.from(c * NT)), into(back[0]));
        product<NR, NT>(NR, weighted[c].from(own), back[0], into(slope));
    }
};

class SumRate {
    static constexpr int ROUTE_ROUNDS = 8, GOAL_ROUNDS = 3;  // as in sum_rate.py
    static constexpr Real TAKEOVER = 0.9999, GOAL_TAKEOVER = 1.3;
    const Links& links;
    Vec weight[USERS];

public:
    INLINE explicit SumRate(const Links& links) : links(links) {}
    INLINE void load(const Rows& rows) {
        for (int user = 0; user < USERS; user++) weight[user] = rows.of(links.weights, USERS)[user];
    }
    INLINE int state_size() const { return 2 * sent_size(); }
    INLINE int sent_size() const { return links.carriers() * NT * RX; }

    template <bool ROUGH, bool SLOPE>
    INLINE void evaluate(Memory memory, Matrix<NT> h, Visit visit, Vec* value, Matrix<NT> slope) const {
        if (!SLOPE && visit.first && visit.rounds == GOAL_ROUNDS) {  // `SumRate.estimate`
            *value = ZeroForcing(memory, links.carriers(), weight).choose(h, false);
            return;
        }
        Wmmse wmmse(memory, links.carriers(), h, weight, visit.state);
        follow(memory, wmmse, visit);
        const Vec found = wmmse.measure<SLOPE>(value != nullptr, slope);
        if (value) *value = found;
    }

    INLINE Vec transmit(Memory memory, Matrix<NT> h, Visit visit, const View<Real>& sent) const {
        Wmmse wmmse(memory, links.carriers(), h, weight, visit.state);
        follow(memory, wmmse, visit);
        wmmse.write_precoders(sent);
        return wmmse.measure<false>(true, h);
    }

private:
    // One round, or on a first visit `SumRate._begin`.
    static INLINE void follow(Memory memory, Wmmse& wmmse, Visit visit) {
        if (!visit.first) return wmmse.improve(1);
        wmmse.serve_everyone();
        wmmse.improve(visit.rounds - visit.rounds / 2);
        const Real share = visit.rounds == GOAL_ROUNDS ? GOAL_TAKEOVER : TAKEOVER;
        wmmse.choose_users(memory, visit.rounds > ROUTE_ROUNDS, share);
        wmmse.improve(visit.rounds / 2);
    }
};
