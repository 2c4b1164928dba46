/* `Real` as a vector with a number in each lane, and the words that prelude.h otherwise defines for one number.
 * Vector types make the compiler use SIMD instructions, where with loops it may or may not. */

#if defined __AVX512F__
#define WIDE 8
#elif defined __AVX__
#define WIDE 4
#else
#define WIDE 2
#endif
typedef double Real __attribute__((vector_size(8 * WIDE)));
typedef long long Truth __attribute__((vector_size(8 * WIDE))); /* all bits of a lane, or none */
typedef unsigned long long Bits __attribute__((vector_size(8 * WIDE)));

#define EACH_LANE for (int l = 0; l < WIDE; l++)
#define every(x) ((x) - (Real){0}) /* a number in every lane; a vector stays as it is */

#ifdef __AVX__ /* each is one instruction, where gcc makes three or four of the portable form */
#define INSTRUCTION(text, ...) ({ Real result; __asm__(text : "=v"(result) : __VA_ARGS__); result; })
static inline Real lesser(Real a, Real b) { return INSTRUCTION("vminpd %2, %1, %0", "v"(a), "v"(b)); }
static inline Real greater(Real a, Real b) { return INSTRUCTION("vmaxpd %2, %1, %0", "v"(a), "v"(b)); }
static inline Real blend(Truth test, Real yes, Real no) {
#ifdef __AVX512F__
    return INSTRUCTION("vpternlogq $0xe4, %1, %3, %0", "v"(test), "0"(yes), "v"(no));
#else
    return INSTRUCTION("vblendvpd %1, %2, %3, %0", "v"(test), "v"(yes), "v"(no));
#endif
}
#else
static inline Real blend(Truth test, Real yes, Real no) { return (Real)((test & (Truth)yes) | (~test & (Truth)no)); }
static inline Real lesser(Real a, Real b) { return blend(a < b, a, b); }
static inline Real greater(Real a, Real b) { return blend(a > b, a, b); }
#endif
#define choose(test, yes, no) blend(test, every(yes), every(no))
#define smaller(a, b) lesser(every(a), every(b))
#define larger(a, b) greater(every(a), every(b))

/* The model's code applies these to single lanes as well. */
static inline Real fabs_all(Real a) { return (Real)((Truth)a & 0x7fffffffffffffff); }
static inline double fabs_one(double a) { return __builtin_fabs(a); }
static inline Real square_all(Real a) { return a * a; }
static inline double square_one(double a) { return a * a; }
#define fabs(a) _Generic(a, Real: fabs_all, default: fabs_one)(a)
#define square(a) _Generic(a, Real: square_all, default: square_one)(a)
