// The kernel's GPU branch, compiled for the host. `launch_NAME` runs an entry point's threads one after another.
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include <utility>

#define __CUDACC__
#define __global__
#define __forceinline__ inline
#define __noinline__

static struct { unsigned x; } blockIdx, threadIdx, gridDim, blockDim;

template <class To, class From>
static To same_bits(const From& from) {
    To to;
    memcpy(&to, &from, sizeof to);
    return to;
}
static int __float_as_int(float x) { return same_bits<int>(x); }
static float __int_as_float(int x) { return same_bits<float>(x); }
static long long __double_as_longlong(double x) { return same_bits<long long>(x); }
static double __longlong_as_double(long long x) { return same_bits<double>(x); }
static float rsqrtf(float x) { return 1 / sqrtf(x); }
static double rsqrt(double x) { return 1 / sqrt(x); }
static void __trap() { abort(); }

#include "kernel.cpp"

// As the driver does, copy each argument from the address in `parameters`, by the size that the kernel declares.
template <class... Types, size_t... Numbers>
static void over_grid(void (*entry)(Types...), void** parameters, std::index_sequence<Numbers...>) {
    const Memory& memory = *static_cast<Memory*>(parameters[0]);
    if (!static_cast<Part*>(parameters[1])->first_step)  // NaN, for whatever is read before it is written
        memset(memory.first, 0xFF, memory.size * threads());
    for (blockIdx.x = gridDim.x; blockIdx.x--;)
        for (threadIdx.x = blockDim.x; threadIdx.x--;) entry(*static_cast<Types*>(parameters[Numbers])...);
}

template <class... Types>
static void over_grid(void (*entry)(Types...), void** parameters) {
    over_grid(entry, parameters, std::index_sequence_for<Types...>());
}

#define LAUNCHER(name) \
    extern "C" void launch_##name(unsigned blocks, unsigned block, void** parameters) { \
        gridDim.x = blocks, blockDim.x = block; \
        over_grid(name, parameters); \
    }
LAUNCHER(evaluate) LAUNCHER(ascend) LAUNCHER(evolve) LAUNCHER(restore) LAUNCHER(sample)
#if NETWORK
LAUNCHER(propose) LAUNCHER(revise)
#endif
