// Working memory, which torch lends, and the way from tensors to lanes and back.
#pragma once
#include "lanes.hpp"

// On a GPU the arrays of all threads are interleaved, so that neighbours read neighbouring addresses.
template <class T>
struct Array {
    T* first;
    Index stride;
    INLINE T& operator[](int i) const { return first[GPU ? i * stride : i]; }
    INLINE Array operator+(int i) const { return {&(*this)[i], stride}; }
};

template <int COLUMNS, class T = Pair>
struct Matrix {
    Array<T> at;
    INLINE T& operator()(int row, int column) const { return at[row * COLUMNS + column]; }
    INLINE Matrix from(int row) const { return {at + row * COLUMNS}; }
};

// A copy hands out the same bytes again, so a function that takes it by value frees what it used.
struct Memory {
    char* first;
    Index size, used;  // bytes for each thread; compiled.py sets the size

    template <class T = Pair>
    INLINE Array<T> take(int count) {
        Array<T> taken{reinterpret_cast<T*>(first + used * threads()) + thread(), threads()};
        used += (count * sizeof(T) + sizeof(Pair) - 1) / sizeof(Pair) * sizeof(Pair);
        if (used > size) abort_kernel();
        return taken;
    }
};

// A temporary matrix, or with STACKED one for each subcarrier. A small one stays in registers or on the
// stack.
template <int ROWS, int COLUMNS, bool STACKED = false, class T = Pair>
class Local {
    static constexpr bool SMALL = !STACKED && ROWS * COLUMNS <= 16;
    T own[SMALL ? ROWS * COLUMNS : 1];
    Array<T> lent;

public:
    INLINE explicit Local(Memory& memory, int copies = 1) {
        if (!SMALL) lent = memory.take<T>(copies * ROWS * COLUMNS);
    }
    INLINE Matrix<COLUMNS, T> operator[](int copy) {
        if constexpr (SMALL)  // as a conditional expression, this crashes NVRTC before 13.1
            return {{own, 1}};
        else
            return {lent + copy * ROWS * COLUMNS};
    }
    INLINE T& operator()(int row, int column) { return (*this)[0](row, column); }
};

// One row of a tensor for each lane.
template <class T>
struct View {
    T* row[LANES];
    bool shared;  // whether all lanes have the same row

    INLINE Vec operator[](Index i) const {
        Vec x = splat(row[0][i]);
        if (!shared)
            UNROLL_BY(16) for (int lane = 1; lane < LANES; lane++) set_lane(x, lane, row[lane][i]);
        return x;
    }
    INLINE Pair pair(Index i) const { return {(*this)[2 * i], (*this)[2 * i + 1]}; }
    INLINE void set(Index i, Vec x) const {
        UNROLL_BY(16) for (int lane = 0; lane < LANES; lane++) row[lane][i] = lane_of(x, lane);
    }
    INLINE void set_pair(Index i, Pair value) const { set(2 * i, value.x), set(2 * i + 1, value.y); }

    // Lane by lane through memory, which is quicker than filling each register.
    OUTLINE void read(Index first, Array<Pair> pairs, int count) const {
        if (shared) {
            for (int i = 0; i < count; i++) pairs[i] = pair(first + i);
            return;
        }
        for (int i = 0; i < count; i++) {
            Real* own = reinterpret_cast<Real*>(&pairs[i]);
            UNROLL_BY(16) for (int lane = 0; lane < LANES; lane++)
                own[lane] = row[lane][2 * (first + i)], own[LANES + lane] = row[lane][2 * (first + i) + 1];
        }
    }
    OUTLINE void write(Index first, Array<Pair> pairs, int count) const {
        for (int lane = 0; lane < LANES; lane++) {
            T* out = row[lane] + 2 * first;
            UNROLL for (int i = 0; i < count; i++) {
                const Real* own = reinterpret_cast<const Real*>(&pairs[i]) + lane;
                out[2 * i] = own[0], out[2 * i + 1] = own[LANES];
            }
        }
    }
};

// The row number of each lane.
struct Rows {
    Index at[LANES];

    template <class T>
    INLINE View<T> of(T* tensor, Index width) const {
        View<T> view;
        view.shared = true;
        for (int lane = 0; lane < LANES; lane++)
            view.row[lane] = tensor + at[lane] * width, view.shared &= at[lane] == at[0];
        return view;
    }

    // Become `other`, and say whether that is a change.
    INLINE bool change_to(const Rows& other) {
        bool changed = false;
        for (int lane = 0; lane < LANES; lane++)
            changed |= at[lane] != other.at[lane], at[lane] = other.at[lane];
        return changed;
    }
};

// What one launch does of a call: some (link, candidate) rows, and some steps of each. One that starts past
// step 0 has a row at most for each thread, whose working memory is as the launch before left it.
struct Part {
    Index first_row, end_row, first_step, end_step;
};

// This thread's share of a launch's rows, LANES at a time. The last row fills any spare lanes.
class Group {
    const Index end, candidates;
    Index first;

public:
    Rows rows, links{{-1}};
    bool new_links;  // whether they differ from those of the group before

    INLINE Group(const Part& part, Index candidates)
        : end(part.end_row), candidates(candidates), first(part.first_row + thread() * LANES) {}

    INLINE bool next() {
        if (first >= end) return false;
        Rows own;
        Index link = first / candidates;
        for (int lane = 0; lane < LANES; lane++) {
            rows.at[lane] = first + lane < end ? first + lane : end - 1;
            own.at[lane] = link += rows.at[lane] == (link + 1) * candidates;
        }
        new_links = links.change_to(own), first += threads() * LANES;
        return true;
    }
};
