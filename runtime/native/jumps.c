/* The jump process, one replicate at a time. jumps_numpy.py does the same without a compiler.
 * SOURCES and TARGETS list the ends of the FLOWS, with -1 for none. TIMED is true if a rate or a condition uses time.
 * After the N counts, a state says for each of the WHENS conditions whether it holds, with FIRED for "just now". */

static const int SOURCE[FLOWS] = {SOURCES}, TARGET[FLOWS] = {TARGETS};
#define STATE (N + WHENS)
#define FIRED 2
#define INFINITE __builtin_inf()
enum { FINE, BAD_RATE, UNBOUNDED, OVERFLOW }; /* as in jumps_state.py */

typedef struct {
    double t, end;
    double span; /* the next stretch to survey, kept over a pause; otherwise 0 */
    const double *p;
    long long row, status; /* the next row of output, and why it failed */
    Word stream[4];
} Replicate;

typedef struct {
    Replicate *replicates;
    double *y, *out;
    const double *times;
    const long long *queue; /* the replicates that are to go on */
    long long n_times, n_queued, taken, cancelled;
    double leap;
    double noise; /* a rate this far below zero is rounding */
    double instant; /* the shortest stretch of time near t = 0 */
} Job;

static inline int cancelled(Job *job) { return __atomic_load_n(&job->cancelled, __ATOMIC_RELAXED); }

/* The next replicate for this thread, or -1. */
static long long take(Job *job) {
    const long long k = __atomic_fetch_add(&job->taken, 1, __ATOMIC_RELAXED);
    return k < job->n_queued && !cancelled(job) ? job->queue[k] : -1;
}

static void finish(Job *job, long long k, const Replicate *run, const double *y) {
    job->replicates[k] = *run;
    for (int i = 0; i < STATE; i++) job->y[k * STATE + i] = y[i];
    if (run->status != FINE) __atomic_store_n(&job->cancelled, 1, __ATOMIC_RELAXED);
}

static inline void write_row(const Job *job, long long k, Replicate *run, const double *y) {
    double *out = job->out + (k * job->n_times + run->row++) * N;
    for (int i = 0; i < N; i++) out[i] = y[i];
}

/* Lets time pass without a jump. No replicate goes beyond the last time, so the rows cannot run out. */
static inline void pass(const Job *job, long long k, Replicate *run, const double *y, double t) {
    while (job->times[run->row] < t) write_row(job, k, run, y);
    run->t = t;
}

static inline int is_open(const double *y, int flow) { return SOURCE[flow] < 0 || y[SOURCE[flow]] > 0; }

/* The rates, with none out of an empty compartment. Returns their total, which is not finite if one is wrong. */
INLINE double open_rates(const Job *job, double t, const double *y, const double *p, double *rates) {
    double total = 0;
    int wrong = 0;
    flows(t, y, p, rates);
#if FLOWS > 16
    SIMD(reduction(+ : total) reduction(| : wrong))
#endif
    for (int j = 0; j < FLOWS; j++) {
        const double rate = is_open(y, j) ? rates[j] : 0;
        wrong |= !(rate >= -job->noise);
        total += rates[j] = larger(rate, 0);
    }
    return wrong ? INFINITE : total;
}

/* Whether a condition has become true. */
static inline int fires(const Replicate *run, double *y) {
    int fired = 0;
#if WHENS
    double holds[WHENS];
    conditions(run->t, y, run->p, holds);
    for (int c = 0; c < WHENS; c++) fired |= (y[N + c] = holds[c] > y[N + c] ? FIRED : holds[c]) == FIRED;
#endif
    return fired;
}

/* Bounds the total rate up to `until`. Returns the load, which is at most 1 if the stretch is short enough: few
 * candidates are expected, no rate can be negative to any extent, and no condition can change. */
static inline double survey(const Replicate *run, const double *y, double until, double *ceiling) {
    double most = 0, least = 0, changes = 0;
#if TIMED
    LOCAL double ends[2 * FLOWS + WHENS];
    bounds(run->t, &until, y, run->p, ends);
    for (int j = 0; j < FLOWS; j++)
        if (is_open(y, j)) least += minimum(ends[j], 0), most += maximum(ends[FLOWS + j], 0);
    for (int c = 0; c < WHENS; c++) changes += ends[2 * FLOWS + c];
#endif
    *ceiling = most;
    return (most / 8 - 100 * least) * (until - run->t) + 2 * changes;
}

/* Gillespie's direct method. With time in the rates, candidates come at the rate of a ceiling and are thinned. */
static int exactly(Job *job, long long k, Replicate *run, double *y) {
    LOCAL double rates[FLOWS];
    double span = run->span ? run->span : run->end - run->t;
    run->span = 0;
    for (int crawling = 0; run->t < run->end;) {
        if (cancelled(job)) return run->span = span, FINE;
        double until = run->end, ceiling, width = 0;
        int blind = 0; /* an instant that has no bounds is passed over */
        if (TIMED) {
            const double instant = 1e-15 * fabs(run->t) + job->instant;
            until = smaller(run->t + larger(span, instant), run->end), width = until - run->t;
            const double load = survey(run, y, until, &ceiling);
            blind = !(load <= 1);
            if (blind && span > instant) {
                span = smaller(span, width) / 2;
                continue;
            }
            crawling = width < 1000 * instant ? crawling + 1 : 0;
            if (crawling > 2000) return UNBOUNDED;
            if (blind) ceiling = 0;
            if (load < 0.5) span = 2 * width;
        } else if (!((ceiling = open_rates(job, run->t, y, run->p, rates)) < INFINITE)) return BAD_RATE;
        const double next = run->t - log(uniform(run->stream)) / ceiling;
        double pick = uniform(run->stream) * ceiling;
        pass(job, k, run, y, smaller(next, until));
        if (TIMED && run->t < run->end) {
            const double total = open_rates(job, run->t, y, run->p, rates);
            if (!(total < INFINITE)) return BAD_RATE;
            if ((blind || next < until) && (total - ceiling) * width > 0.01) return UNBOUNDED;
        }
        for (int j = 0; j < FLOWS && next < until; j++) {
            if ((pick -= rates[j]) >= 0) continue;
            if (SOURCE[j] >= 0) y[SOURCE[j]]--;
            if (TARGET[j] >= 0) y[TARGET[j]]++;
            break;
        }
        if (fires(run, y)) break;
    }
    return FINE;
}

static int in_leaps(Job *job, long long k, Replicate *run, double *y);
static void in_lanes(Job *job);

/* Takes replicates from the queue to their `end`, or until a condition fires. Any number of threads may call it.
 * Once the job is cancelled they are left as they stand, and another call goes on as if there had been no pause. */
EXPORT void simulate(Job *job) {
#if IN_LANES && !LEAPING
    in_lanes(job);
#else
    LOCAL double y[STATE];
    for (long long k; (k = take(job)) >= 0;) {
        Replicate run = job->replicates[k];
        for (int i = 0; i < STATE; i++) y[i] = job->y[k * STATE + i];
        run.status = LEAPING ? in_leaps(job, k, &run, y) : exactly(job, k, &run, y);
        finish(job, k, &run, y);
    }
#endif
}
