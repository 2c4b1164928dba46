/* What the model's code and the integrators share. Defined before this file are N, the number of compartments,
 * AUTONOMOUS, true if df/dt is zero between stops, and SMOOTH, true if no rate jumps or bends with a compartment.
 * FLOWS is the number of flows, and COMPARISONS that of the comparisons in `when` conditions.
 * No header is included, so that a compiler without a C library will do. */

#if __FINITE_MATH_ONLY__ || defined __FAST_MATH__
#error "fast-math would hide undefined rates"
#endif
_Static_assert(sizeof(void *) == 8, "the native engine needs a 64-bit machine");

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

double exp(double), expm1(double), log(double), log1p(double), pow(double, double), sqrt(double);
double sin(double), cos(double), tanh(double), floor(double), fmod(double, double);

/* A small model is unrolled into straight-line code. For a large one that would only slow the compiler. */
#define ALWAYS static inline __attribute__((always_inline))
#define APART static __attribute__((noinline))
#if N <= 8 || defined WIDE
#define INLINE ALWAYS
#define UNROLL SHORT
#define ALL(i) EACH(i)
#define SUMMING(i, ...) EACH(i)
#else
#define INLINE static
#define UNROLL
#define ALL(i) SIMD() for (int i = 0; i < N; i++)
#define SUMMING(i, ...) SIMD(reduction(+ : __VA_ARGS__)) for (int i = 0; i < N; i++)
#endif
#define PRAGMA(...) _Pragma(#__VA_ARGS__)
#define SIMD(...) PRAGMA(omp simd __VA_ARGS__)
#define SHORT PRAGMA(GCC unroll 8)
#define EACH(i) UNROLL for (int i = 0; i < N; i++) /* in order, whereas ALL and SUMMING may take several at once */

/* Large arrays would overflow a thread's stack. A library's thread-local storage is on the heap. */
#ifdef __ELF__
#define LARGE static _Thread_local __attribute__((aligned(64)))
#else /* other loaders may not keep a promise of alignment */
#define LARGE static _Thread_local __attribute__((aligned(8)))
#endif
#if N > 256 || FLOWS > 1024
#define LOCAL LARGE
#elif N > 8
#define LOCAL __attribute__((aligned(64)))
#else
#define LOCAL
#endif

/* Tsit5 and the step control are written in these words, so that with those of wide.h they work on lanes as well. */
#ifndef WIDE
typedef double Real;
typedef int Truth;
typedef unsigned long long Bits;
#define every(x) (x)
#define choose(test, yes, no) ((test) ? (yes) : (no))
#define fabs __builtin_fabs
static inline double smaller(double a, double b) { return a < b ? a : b; }
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double square(double a) { return a * a; }
#endif

/* The language's functions. As in numpy, they pass a NaN on. */
static inline double minimum(double a, double b) { return a != a ? a : a < b ? a : b; }
static inline double maximum(double a, double b) { return a != a ? a : a > b ? a : b; }
static inline double mod(double a, double b) {
    double rest = fmod(a, b);
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

/* The model between two stops. Its time is held to [first, last], just inside them, so that a step that ends on a
 * jump does not see the other side. */
typedef struct {
    const Real *p;
    double first, last;
} Segment;

static inline Segment between(const Real *p, double start, double end) {
    const double unit = minimum(end - start, 1);
    return (Segment){p, start + 1e-14 * (fabs(start) + unit), end - 1e-14 * (fabs(end) + unit)};
}

static inline Real inside(const Segment *segment, Real t) {
    return smaller(larger(t, segment->first), segment->last);
}

/* One attempted step, as either method leaves it. */
typedef struct {
    Real y[N], f[N]; /* the state at its end, and the rates there */
    Real error[N];
    Real k[8][N];
} Step;

/* The solution within a step: y + c[0] s + c[1] s^2 + c[2] s^3 + c[3] s^4 for s from 0 to 1. */
typedef struct {
    Real c[4][N];
} Curve;

INLINE void curve_at(const Curve *curve, const Real *y, Real s, Real *restrict out) {
    ALL(i) out[i] = y[i] + s * (curve->c[0][i] + s * (curve->c[1][i] + s * (curve->c[2][i] + s * curve->c[3][i])));
}
