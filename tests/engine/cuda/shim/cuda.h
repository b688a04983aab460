// As much of CUDA C++ as the kernels use, for an ordinary C++ compiler. Threads are the fibres of fibres.cpp.

struct Dimension {
    unsigned x;
};

struct Launch {
    int blocks, threads, shared_bytes, order;
};

extern "C" {
extern Dimension threadIdx, blockIdx, blockDim, gridDim;
extern unsigned char* dynamic_shared;
int block_barrier(const void* site, int vote);
const unsigned long long* warp_barrier(const void* site, unsigned mask, unsigned long long offer);
const char* run_grid(void (*kernel)(void**), void** arguments, Launch launch, char* shared, char* shared_end);
}

#define __global__
#define __device__
#define __launch_bounds__(...)
#define __align__(bytes) alignas(bytes)

// Shared memory has a section of its own, which is spoiled before each block. AddressSanitizer guards
// only ordinary variables.
#ifdef __SANITIZE_ADDRESS__
#define __shared__ static
#else
#define __shared__ static __attribute__((section("shared")))
#endif
extern "C" __attribute__((weak, visibility("hidden"))) char __start_shared[], __stop_shared[];

// An address for each place in the source, so that threads at different barriers are noticed.
#define SITE ([] { static const char here = 0; return &here; }())
#define __syncthreads() block_barrier(SITE, 0)
#define __syncthreads_count(vote) block_barrier(SITE, bool(vote))
#define __shfl_xor_sync(mask, value, flip) shuffle(SITE, mask, value, flip)
#define __ballot_sync(mask, vote) lanes_offering(SITE, mask, bool(vote), true)
#define __match_any_sync(mask, value) lanes_offering(SITE, mask, value, value)

template <class T>
T shuffle(const void* site, unsigned mask, T value, int flip) {
    unsigned long long bits = 0;
    __builtin_memcpy(&bits, &value, sizeof value);
    bits = warp_barrier(site, mask, bits)[(threadIdx.x % 32) ^ flip];
    __builtin_memcpy(&value, &bits, sizeof value);
    return value;
}

inline unsigned lanes_offering(const void* site, unsigned mask, unsigned offer, unsigned wanted) {
    const unsigned long long* offers = warp_barrier(site, mask, offer);
    unsigned bits = 0;
    for (int lane = 0; lane < 32; ++lane) bits |= unsigned(offers[lane] == wanted) << lane;
    return bits;
}

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline double __longlong_as_double(long long x) { return __builtin_bit_cast(double, x); }
inline long long __double_as_longlong(double x) { return __builtin_bit_cast(long long, x); }
inline void atomicAdd(double* sum, double term) { *sum += term; }
inline double __dadd_rn(double a, double b) { return a + b; }
inline double __dmul_rn(double a, double b) { return a * b; }

#define UNARY(name)                                              \
    inline double name(double x) { return __builtin_##name(x); } \
    inline float name(float x) { return __builtin_##name##f(x); }
#define BINARY(name)                                                          \
    inline double name(double x, double y) { return __builtin_##name(x, y); } \
    inline float name(float x, float y) { return __builtin_##name##f(x, y); }
UNARY(sqrt) UNARY(exp) UNARY(log) UNARY(sin) UNARY(acos) UNARY(fabs) BINARY(fmin) BINARY(fmax) BINARY(pow)

inline double sinpi(double x) { return __builtin_sinl(3.14159265358979323846L * x); }
inline double cospi(double x) { return __builtin_cosl(3.14159265358979323846L * x); }

template <class T>
T __ldg(const T* place) { return *place; }
template <class T>
T min(T x, T y) { return x < y ? x : y; }
template <class T>
T max(T x, T y) { return x < y ? y : x; }
template <class T>
T rsqrt(T x) { return 1 / sqrt(x); }
template <class T>
bool isfinite(T x) { return __builtin_isfinite(x); }

// Call a kernel with its arguments given by address, as cuLaunchKernel does, if their sizes are right.
template <auto kernel, class... Parameters>
const char* run(void (*)(Parameters...), void** arguments, const int* sizes, Launch launch) {
    int i = 0;
    if (!((sizes[i++] == sizeof(Parameters)) && ...) || sizes[i] != 0) return "wrong arguments";
    const auto thread = [](void** next) {
        struct Call {
            Call(Parameters... values) { kernel(values...); }
        };
        Call{*static_cast<Parameters*>(*next++)...};  // braces keep the order
    };
    return run_grid(thread, arguments, launch, __start_shared, __stop_shared);
}

#define ENTRY(kernel)                                                                                   \
    extern "C" const char* entry_##kernel(void** arguments, const int* sizes, const Launch* launch) {   \
        if (launch->threads > THREADS) return "more threads than the kernel's launch bounds";           \
        return run<kernel>(kernel, arguments, sizes, *launch);                                          \
    }
