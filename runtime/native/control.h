/* Step control: how large an error is, how long the next step should be, and which method should take it. */

#define TINY 1e-290  /* the absolute tolerance that keeps clear of underflow */
#define FADED 1e-280 /* below this a compartment counts as emptied */
/* Across a jump or a corner that no stop marks, a step's error estimate can be far too low. */
#define STEP_RTOL(rtol) (SMOOTH ? (rtol) : (rtol) / 20)

static inline Real error_weight(double rtol, Real before, Real after, Real atol) {
    return 1 / (rtol * larger(fabs(before), fabs(after)) + (atol + TINY));
}

/* A compartment that starts empty has an absolute tolerance, until its relative one is larger. */
static inline Real still_unfilled(double rtol, Real y, Real unfilled) {
    return choose(rtol * fabs(y) > unfilled, 0, unfilled);
}

/* The sum of squares of the weighted errors, but no more than four times the largest: splitting a population into
 * groups must not shorten the steps. A step is good if this is at most 1, which a NaN is not. */
INLINE Real error_size(const Real *error, const Real *weight) {
    Real sum = {0};
#if N <= 8
    EACH(i) sum += square(error[i] * weight[i]);
    return sum;
#else
    Real most = {0};
#ifndef WIDE
    SIMD(reduction(+ : sum) reduction(max : most))
#endif
    for (int i = 0; i < N; i++) {
        const Real size = square(error[i] * weight[i]);
        sum += size, most = choose(most > size, most, size);
    }
    return smaller(4 * most, sum);
#endif
}

/* x^power within 6%, by reading a number's bits as its logarithm. pow() would take a third of a small model's step.
 * From 2^52 on the last bit counts one, so there bits and numbers turn into each other with no slow conversion. */
static inline Real rough_power(Real x, double power) {
    union { Real value; Bits bits; } number = {x};
    const double one = 0x1p52 + 1023 * 0x1p40;
    number.bits = number.bits >> 12 | 0x4330000000000000;
    number.value = power * number.value + (1 - power) * one;
    number.bits <<= 12;
    return number.value;
}

/* Both error estimates are of order h^5, so their squares are of order h^10. */
static inline Real step_factor(Real size, Real most) {
    return choose(size < 1e7, smaller(0.85 * rough_power(size, -0.1), most), 0.2);
}

INLINE Real first_step(const Real *y, const Real *f, double rtol, double span) {
    Real scale = every(span);
    EACH(i) scale = choose((y[i] != 0) & (fabs(f[i]) * scale > fabs(y[i])), fabs(y[i] / f[i]), scale);
    return larger(scale, 1e-9 * span) * rough_power(every(rtol), 0.2);
}

static inline Real shortest_step(Real t, double span) { return 2e-15 * fabs(t) + 1e-20 * minimum(span, 1); }

/* A step stretches a little rather than leave a sliver. */
static inline Real step_end(Real t, Real h, Real end) { return choose(t + 1.01 * h < end, t + h, end); }

/* Roughly how many explicit steps one implicit step costs. */
#define IMPLICIT_COST (3 + N / 100.0 * N)

typedef struct {
    int stiff;    /* Rodas5P is in use */
    int evidence; /* recent steps that speak for the other method */
    int returns;  /* how often Rodas5P did not pay; each time doubles the evidence needed to try it again */
} Choice;

/* Counts an accepted step for or against the other method. Returns whether the method changed. */
static inline int reconsider(Choice *choice, int other_is_better) {
    choice->evidence = other_is_better ? choice->evidence + 1 : choice->evidence - (choice->evidence > 0);
    if (choice->evidence < (choice->stiff ? 12 : IMPLICIT_COST * (2 << choice->returns))) return 0;
    choice->returns += choice->stiff && choice->returns < 6;
    choice->stiff = !choice->stiff;
    choice->evidence = 0;
    return 1;
}
