// One link at one time: the objective of its channel, as a function of the M positions.
#pragma once
#include "channel.hpp"
#include "traced.hpp"
#if USERS
#include "sum_rate.hpp"
using Objective = SumRate;
#else
#include "capacity.hpp"
using Objective = Capacity;
#endif

// Whether a search may use rough arithmetic. It would tip close choices between users, and the self-check
// could then not tell a sound build from a wrong one.
constexpr bool SEARCHING = !DOUBLE && !USERS;

class Slot {
    const Links& links;
    const Memory& memory;  // whatever the entry point leaves of it
    Channel channel;
    const Traced traced;

    INLINE Vec instant(Vec time) const { return links.frozen ? splat(links.time) : time; }

public:
    Objective objective;

    INLINE Slot(const Links& links, Memory& memory)
        : links(links), memory(memory), channel(links, memory), traced(links, memory), objective(links) {}

    INLINE void load(const Group& group) {
        if (!group.new_links) return;
        if (traced.reads_paths()) channel.load(group.links);
        if (traced.adds_rate()) objective.load(group.links);
        if (traced) traced.load(group.links);
    }

    template <bool ROUGH>
    OUTLINE Vec value(const Pair* position, Vec time, Visit visit) const {
        Memory rest = memory;
        Local<RX, NT, BAND> h(rest, links.carriers());
        Vec found{};
        form<ROUGH>(position, instant(time), h[0]);
        if (traced.adds_rate()) objective.evaluate<ROUGH, false>(rest, h[0], visit, &found, h[0]);
        return traced ? found + traced.value() : found;
    }

    // Per wavelength. `value` may be null.
    template <bool ROUGH>
    OUTLINE void gradient(const Pair* position, Vec time, Visit visit, Pair* gradient, Vec* value) const {
        Memory rest = memory;
        Local<RX, NT, BAND> h(rest, links.carriers()), slope(rest, links.carriers());
        form<ROUGH>(position, instant(time), h[0]);
        if (traced.adds_rate()) objective.evaluate<ROUGH, true>(rest, h[0], visit, value, slope[0]);
        if (traced) traced.backward(slope[0], value);
        if (traced.reads_paths()) channel.pull_back(slope[0], gradient);
        if (traced) traced.add_gradient(gradient);
    }

    // Writes the rate's covariances or precoders, and returns its value. H is `given`, unless that is null.
    OUTLINE Vec transmit(const Pair* position, Vec time, Visit visit, const View<const Real>& given,
                         const View<Real>& sent) const {
        Memory rest = memory;
        Local<RX, NT, BAND> h(rest, links.carriers());
        if (given.row[0]) {
            given.read(0, h[0].at, links.carriers() * RX * NT);
        } else {
            channel.form<false>(position, instant(time), h[0]);
            channel.align(position, h[0]);
        }
        return objective.transmit(rest, h[0], visit, sent);
    }

private:
    template <bool ROUGH>
    INLINE void form(const Pair* position, Vec time, Matrix<NT> h) const {
        if (traced.reads_paths()) channel.form<ROUGH>(position, time, h);
        if (traced) traced.forward(position, time, h);
    }
};
