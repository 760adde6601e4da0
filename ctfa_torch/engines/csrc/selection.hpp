// Which streams to send by zero forcing. The counterpart of selection.py, which explains it.
#pragma once
#include "linalg.hpp"
#include "links.hpp"

// A set of streams has a 1 for each that is sent, and a 0 for each other.
class Selection {
    static constexpr int MOST_MOVES = 256, MOST = RX < NT ? RX : NT, MOVES = 2 * MOST;
    static constexpr int SETS = 1 << (RX < 30 ? RX : 30), ALL_MOVES = SETS < MOST_MOVES ? SETS : MOST_MOVES;
    static constexpr int WANTED = (ALL_MOVES + MOVES - 1) / MOVES, WALKS = WANTED < RX ? WANTED : RX;
    static constexpr Real INDEPENDENT = DOUBLE ? 1e-10 : 1e-5, NEVER = -2;
    static constexpr int COPIES = !GPU && RX <= 4 ? 4 : 1;  // elsewhere, unrolling mostly slows the build

    const Vec* weight;
    Local<RX, RX> swept;  // its lower triangle
    Array<Bits> visited;
    Vec inverse_weight[USERS], sent[RX];
    bool served[USERS];  // in any lane

public:
    INLINE Selection(Memory& memory, const Vec* weight)
        : weight(weight), swept(memory), visited(memory.take<Bits>(WALKS * MOVES)) {
        for (int user = 0; user < USERS; user++)
            inverse_weight[user] = Real(1) / most(splat(1e-30), weight[user]);
    }

    // Writes the `best` set, from the lower triangle of the streams' Gram matrix.
    OUTLINE void search(Matrix<RX> gram, bool thorough, Array<Vec> best) {
        const int walks = thorough ? WALKS : 1, moves = thorough ? MOVES : MOST;
        Vec best_rate{};
        for (int i = 0; i < RX; i++) best[i] = Vec{};
        UNROLL_BY(1) for (int walk = 0, made = 0; walk < walks; walk++) {
            Bits code{};
            Vec count{};
            for (int user = 0; user < USERS; user++) served[user] = false;
            for (int i = 0; i < RX; i++) {
                sent[i] = Vec{};
                for (int j = 0; j <= i; j++) swept(i, j) = gram(i, j);
            }
            UNROLL_BY(1) for (int move = 0; move < moves; move++, made++) {
                Vec top = splat(-1), rank = splat(NEVER), next = splat(-1);
                Bits next_code = code;
                Index own_code = 1;
                UNROLL_BY(COPIES) for (int j = 0; j < RX; j++) {
                    own_code = own_code * 48271 % 2147483647;
                    const Bits after = code ^ int(own_code);
                    const Mask fits = (count < Real(NT)) & (swept(j, j).x > INDEPENDENT * gram(j, j).x);
                    const Vec rate = ((sent[j] > 0) | fits) ? rate_after(j) : Vec{};
                    top = rate > best_rate ? splat(j) : top, best_rate = most(rate, best_rate);

                    Mask seen = Vec{} > 0;
                    UNROLL for (int n = 0; n < made; n++) seen |= visited[n] == after;
                    const Vec own_rank = seen ? Real(-1) / (Real(1) + rate) : rate;
                    const Mask better = (rate > 0) & (own_rank > rank);
                    rank = better ? own_rank : rank, next = better ? splat(j) : next;
                    next_code = better ? after : next_code;
                }
                UNROLL for (int i = 0; i < RX; i++) best[i] = top < 0 ? best[i] : flipped(i, top);
                visited[made] = code = next_code;
                if (move + 1 < moves) count = sweep(next);
            }
        }
    }

private:
    INLINE Vec flipped(int i, Vec stream) const { return stream == Real(i) ? Real(1) - sent[i] : sent[i]; }

    // Entry i of the vector whose outer product the sweep on stream j subtracts.
    INLINE Pair column(int i, int j) {
        if (i == j) return real(Real(2) * sent[j] - Real(1));
        return i > j ? swept(i, j) : conj(swept(j, i));
    }

    // In bit/s/Hz, once stream j is added or dropped; or 0 if water-filling would not use all of that set.
    INLINE Vec rate_after(int j) {
        const Vec inverse_pivot = Real(1) / swept(j, j).x;
        Vec width{}, volume = splat(1), highest{}, logs{};
        UNROLL_BY(COPIES) for (int user = 0; user < USERS; user++) {
            if (!served[user] && user != j / NR) continue;
            Pair block[NR][NR], own[NR];
            Vec on[NR];
            UNROLL for (int a = 0, i = user * NR; a < NR; a++, i++) {
                on[a] = i == j ? Real(1) - sent[i] : sent[i], own[a] = on[a] * column(i, j);
                UNROLL for (int b = 0, k = user * NR; b <= a; b++, k++) {
                    block[a][b] = inverse_pivot * times(own[a], conj(own[b]));
                    if (i != j && k != j) block[a][b] -= (on[a] * on[b]) * swept(i, k);
                }
                width += on[a] * weight[user], volume += block[a][a].x;
                highest = most(highest, block[a][a].x * inverse_weight[user]);
            }
            UNROLL for (int a = 0; a < NR; a++) {  // Gaussian elimination
                const Vec height = on[a] > 0 ? block[a][a].x * inverse_weight[user] : splat(1);
                logs += weight[user] * binary_log(height);
                highest = height > 0 ? highest : splat(1e37);
                const Vec inverse = on[a] > 0 ? Real(1) / block[a][a].x : Vec{};
                UNROLL for (int r = a + 1; r < NR; r++)
                    UNROLL for (int c = a + 1; c <= r; c++)
                        block[r][c] -= inverse * times(block[r][a], conj(block[c][a]));
            }
        }
        const Vec level = volume / width, rate = width * binary_log(level) - logs;
        const Mask usable = (width > 0) & (highest < level) & (rate > 0);
        return usable ? rate : Vec{};
    }

    // Adds or drops each lane's stream, unless that is −1. Returns how many are then sent.
    INLINE Vec sweep(Vec stream) {
        Pair own[RX] = {};
        Vec pivot = splat(1), count{};
        UNROLL_BY(COPIES) for (int j = 0; j < RX; j++) {
            const Mask moved = stream == Real(j);
            pivot = moved ? swept(j, j).x : pivot;
            UNROLL for (int i = 0; i < RX; i++) own[i] = where(moved, column(i, j), own[i]);
        }
        const Vec scale = Real(-1) / pivot;
        UNROLL_BY(COPIES) for (int i = 0; i < RX; i++) {
            UNROLL for (int j = 0; j <= i; j++) {
                const Pair kept = where((stream == Real(i)) | (stream == Real(j)), Pair{}, swept(i, j));
                swept(i, j) = add_product(kept, scale * own[i], conj(own[j]));
            }
            count += sent[i] = flipped(i, stream);
        }
        for (int user = 0; user < USERS; user++) {
            Vec streams{};
            UNROLL for (int a = 0; a < NR; a++) streams += sent[user * NR + a];
            served[user] = RX <= 4 || !all(streams == 0);  // among few, asking costs more than it saves
        }
        return count;
    }
};
