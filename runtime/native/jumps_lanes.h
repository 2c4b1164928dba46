/* The direct method with a replicate in each lane of a vector. A lane whose replicate is done takes the next, and no
 * lane's numbers depend on its neighbours. It draws the same random numbers as `exactly`. */

#if IN_LANES && !LEAPING
#define PACKS (32 / LANES) /* vectors that take turns, so that one's division runs while another's is awaited */
#define HUGE 1e300
#define SPREAD(x) ((x) - (Lanes){0})
#define SQUARED(x) ((x) * (x))
#define FLAG(test) ((Lanes)((Words)(test) & ONE)) /* 1 or 0 */
#define MAGNITUDE(x) ((Lanes)((Words)SPREAD(x) & 0x7fffffffffffffffull))
#define LANEWISE(...) ({ Lanes each; for (int l = 0; l < LANES; l++) each[l] = __VA_ARGS__; each; })
#define UNROLLED(i, count) PRAGMA(GCC unroll 128) for (int i = 0; i < count; i++)
typedef Word Words __attribute__((vector_size(8 * LANES)));

typedef struct {
    Words stream[4];
    Lanes y[STATE], p[PARAMETERS + 1], t;
    Lanes due, floor; /* the next output or the end, and the lowest rate that is no fault; NaN in an idle lane */
    Lanes next, pick, margin; /* copies of those in `jump`, for `attend` */
    long long k[LANES];
    Replicate runs[LANES];
    int busy;
} Pack;

ALWAYS void lane_flows(const Lanes *restrict y, const Lanes *restrict p, Lanes *restrict out);
ALWAYS void lane_conditions(const Lanes *restrict y, const Lanes *restrict p, Lanes *restrict out);

/* Each gives b where a is NaN. Compilers share no name for these instructions, and gcc does not find them itself. */
#if LANES > 2
ALWAYS Lanes lesser(Lanes a, Lanes b) { __asm__("vminpd %2, %1, %0" : "=v"(a) : "v"(a), "v"(b)); return a; }
ALWAYS Lanes greater(Lanes a, Lanes b) { __asm__("vmaxpd %2, %1, %0" : "=v"(a) : "v"(a), "v"(b)); return a; }
#else
ALWAYS Lanes lesser(Lanes a, Lanes b) { return LANEWISE(smaller(a[l], b[l])); }
ALWAYS Lanes greater(Lanes a, Lanes b) { return LANEWISE(larger(a[l], b[l])); }
#endif

/* Whether a >= b in any lane. */
ALWAYS int reaches(Lanes a, Lanes b) {
#if LANES == 8
    return __builtin_ia32_cmppd512_mask(a, b, 13, 255, 4);
#elif LANES == 4
    return __builtin_ia32_movmskpd256((Lanes)(a >= b));
#else
    return a[0] >= b[0] || a[1] >= b[1];
#endif
}

/* -log(u) for u between 0 and 1, to a relative error of 1e-15. With u = 2^e m and m within a factor sqrt(2) of 1,
 * log(m) = 2 atanh(s) for s = (m - 1) / (m + 1), and the polynomial is a Chebyshev fit of 2 atanh(s) / s in s^2. */
ALWAYS Lanes waiting_time(Lanes u) {
    const Word root_half = 0x3fe6a09e667f3bcdull;
    const Words shifted = (Words)u + (ONE - root_half);
    const Lanes e = (Lanes)(shifted >> 52 | 0x4330000000000000ull) - (0x1p52 + 1023); /* AVX2 has no conversion */
    const Lanes m = (Lanes)((shifted & 0xfffffffffffffull) + root_half), s = (m - 1) / (m + 1), z = s * s;
    const Lanes high = 0.2857141602110767 + z * (0.22223434547517906 +
                       z * (0.18121934431215214 + z * 0.16837659970680488));
    const Lanes series = 2.0000000000000004 + z * (0.6666666666655292 + z * (0.40000000061741614 + z * high));
    return e * -0.6931471805599453 - s * series;
}

static void fill(Job *job, Pack *pack, int l) {
    const long long k = pack->k[l] = take(job);
    pack->due[l] = pack->floor[l] = __builtin_nan("");
    if (k < 0) return;
    const Replicate *run = &pack->runs[l];
    pack->runs[l] = job->replicates[k], pack->busy++;
    for (int i = 0; i < STATE; i++) pack->y[i][l] = job->y[k * STATE + i];
    for (int i = 0; i < PARAMETERS; i++) pack->p[i][l] = run->p[i];
    for (int i = 0; i < 4; i++) pack->stream[i][l] = run->stream[i];
    pack->next[l] = run->t, pack->due[l] = smaller(job->times[run->row], run->end), pack->floor[l] = -job->noise;
}

static void replace(Job *job, Pack *pack, int l, const double *y) {
    for (int i = 0; i < 4; i++) pack->runs[l].stream[i] = pack->stream[i][l];
    finish(job, pack->k[l], &pack->runs[l], y);
    pack->busy--, pack->pick[l] = INFINITE;
    fill(job, pack, l);
}

/* Sees to the lanes in which a condition has changed. */
APART void notice(Job *job, Pack *pack) {
    for (int l = 0; l < LANES; l++) {
        if (pack->k[l] < 0) continue;
        double y[STATE];
        for (int i = 0; i < STATE; i++) y[i] = pack->y[i][l];
        pack->runs[l].t = pack->t[l];
        if (fires(&pack->runs[l], y)) replace(job, pack, l, y), pack->t[l] = pack->next[l];
        else for (int i = N; i < STATE; i++) pack->y[i][l] = y[i];
    }
}

/* Sees to the lanes that have reached an output, their end or a wrong rate. */
APART void attend(Job *job, Pack *pack) {
    for (int l = 0; l < LANES; l++) {
        const int suspect = pack->floor[l] >= pack->margin[l];
        if (!suspect && !(pack->next[l] >= pack->due[l])) continue;
        Replicate *run = &pack->runs[l];
        double y[STATE], rates[FLOWS];
        for (int i = 0; i < STATE; i++) y[i] = pack->y[i][l];
        const int wrong = suspect && !(open_rates(job, run->t, y, run->p, rates) < HUGE / 2);
        if (wrong) run->t = pack->t[l], run->status = BAD_RATE;
        else pass(job, pack->k[l], run, y, smaller(pack->next[l], run->end));
        pack->due[l] = smaller(job->times[run->row], run->end);
        if (wrong || run->t >= run->end) replace(job, pack, l, y);
    }
}

ALWAYS void jump(Job *job, Pack *pack) {
    Words stream[4];
    Lanes y[N], sums[FLOWS], margin = {0}, before = {0}, total = SPREAD(-0.0); /* unlike +0, -0 costs no addition */
    UNROLLED(i, 4) stream[i] = pack->stream[i];
    const Lanes wait = waiting_time((Lanes)DRAW(stream) - 1), share = (Lanes)DRAW(stream) - 1;
    UNROLLED(i, 4) pack->stream[i] = stream[i];
    UNROLLED(i, N) y[i] = pack->y[i];
    lane_flows(y, pack->p, sums);
    UNROLLED(j, FLOWS) {
        /* Out of an empty compartment this is at most 0. Any other NaN becomes huge. */
        Lanes most = SPREAD(HUGE);
        if (SOURCE[j] >= 0) most *= y[SOURCE[j]];
        const Lanes rate = lesser(sums[j], most);
        margin = lesser(margin, rate);
        sums[j] = total += greater(rate, SPREAD(0.0));
    }
    Lanes pick = share * total, next = pack->t + wait / total;
    margin = lesser(margin, HUGE / 2 - total);
    if (__builtin_expect(reaches(next, pack->due) | reaches(pack->floor, margin), 0)) {
        pack->next = next, pack->pick = pick, pack->margin = margin;
        attend(job, pack);
        next = pack->next, pick = pack->pick;
        UNROLLED(i, N) y[i] = pack->y[i];
    }
    UNROLLED(j, FLOWS) { /* the first flow whose running sum is above the pick */
        const Lanes reached = FLAG(pick < sums[j]), chosen = reached - before;
        if (SOURCE[j] >= 0) y[SOURCE[j]] -= chosen;
        if (TARGET[j] >= 0) y[TARGET[j]] += chosen;
        before = reached;
    }
    UNROLLED(i, N) pack->y[i] = y[i];
    pack->t = next;
#if WHENS
    Lanes holds[WHENS], changes = 0 * pack->floor;
    lane_conditions(pack->y, pack->p, holds);
    UNROLLED(c, WHENS) changes += SQUARED(holds[c] - pack->y[N + c]);
    if (__builtin_expect(reaches(changes, SPREAD(1.0)), 0)) notice(job, pack);
#endif
}

static void in_lanes(Job *job) {
    Pack packs[PACKS];
    for (Pack *pack = packs; pack < packs + PACKS; pack++) {
        *pack = (Pack){0};
        for (int l = 0; l < LANES; l++) fill(job, pack, l);
        pack->t = pack->next;
    }
    for (int busy = 1; busy && !cancelled(job);) {
        busy = 0;
        for (Pack *pack = packs; pack < packs + PACKS; pack++)
            if (pack->busy) busy = 1, jump(job, pack);
    }
    for (Pack *pack = packs; pack < packs + PACKS; pack++)
        for (int l = 0; l < LANES; l++) {
            if (pack->k[l] < 0) continue;
            double y[STATE];
            for (int i = 0; i < STATE; i++) y[i] = pack->y[i][l];
            pack->runs[l].t = pack->t[l];
            replace(job, pack, l, y);
        }
}
#endif
