/* The driver: steps from stop to stop and fills in the outputs. It hands control back now and then, so that Ctrl-C
 * works, and `Run` holds all that it needs to go on. */

enum { DONE, DONE_AND_EMPTIED, PAUSED, BAD_TIMES, UNDEFINED, STALLED, TOO_MANY_STEPS, CROSSED, NEEDS_MATRICES };

#define MAX_STEPS 2000000 /* from one output or stop to the next */
#define STEPS_PER_CALL (1 + 500000 / N) /* explicit ones */
#if COMPARISONS || COUNTING
#define TRACKING 1
#else
#define TRACKING 0
#endif

typedef struct {
    double rtol;
    double seed; /* times its leeway: an empty compartment's error is measured against this until it is larger */
    long long n_times, n_stops;
    double t, h;
    Linear *linear; /* Python provides it for a large model, once that has turned out to be stiff */
    Tracking tracking;
    long long row, emptied, stop, steps;
    double y[N], unfilled[N];  /* `unfilled` is rtol times that until then, and 0 after */
    double lowest[N], when[N]; /* of each compartment that was emptied or went negative */
    double slack; /* the largest atol */
    Choice choice;
#if N <= 32
    Linear small;
#define LINEAR(run) (&(run)->small)
#else
#define LINEAR(run) ((run)->linear)
#endif
} Run;

/* Python declares the fields up to `when`, and leaves this many bytes for the others. */
EXPORT const long long private_size = sizeof(Run) - __builtin_offsetof(Run, slack);

INLINE void watch(Run *run, double t, const double *y) {
#if N > 8
    long long low = 0;
    SUMMING(i, low) low += y[i] < FADED;
    if (!low) return;
#endif
    EACH(i) if (__builtin_expect(y[i] < FADED, 0)) {
        if (y[i] < run->lowest[i] - FADED && (y[i] < 0 || run->unfilled[i] == 0))
            run->lowest[i] = y[i], run->when[i] = t, run->emptied = 1;
    }
}

/* An infected compartment has no atol, since its next wave grows from whatever is left. While it falls it may use
 * that of the others, but its error stays relative: at most this many times what rtol allows. That doubles the step. */
#define MOST_SLACK 30

/* Weighs the compartments for the error of a step. Returns 0, or NaN if the step has left the finite numbers. */
ALWAYS double weigh(const int slack, const Run *run, const double *atol, const double *y, const Step *step,
                    double *restrict weight) {
    double undefined = 0;
    SUMMING(i, undefined) {
        const double spare = smaller(run->slack, (step->y[i] < y[i]) * MOST_SLACK * run->rtol * y[i]);
        const double absolute = slack ? larger(spare, atol[i]) : atol[i];
        weight[i] = error_weight(run->rtol, y[i], step->y[i], absolute + run->unfilled[i]);
        undefined += 0 * (step->y[i] + step->f[i]);
    }
    return undefined;
}

/* Whether no compartment comes near zero anywhere within a step. */
INLINE int stays_clear(const Curve *curve, const double *y) {
    long long low = 0;
    SUMMING(i, low) {
        const double (*c)[N] = curve->c;
        low += y[i] + smaller(c[0][i], 0) + smaller(c[1][i], 0) + smaller(c[2][i], 0) + smaller(c[3][i], 0) < FADED;
    }
    return !low;
}

static int begin(Run *run, const double *start, const double *atol, const double *leeway, const double *times,
                 double *out) {
    int sorted = times[run->n_times - 1] - times[0] < 1e308;
    for (long long row = 1; row < run->n_times; row++) sorted &= times[row] >= times[row - 1];
    if (!sorted) return 0;
    run->rtol = STEP_RTOL(run->rtol);
    run->t = times[0];
    EACH(i) {
        run->y[i] = start[i];
        run->unfilled[i] = start[i] == 0 ? run->rtol * run->seed * leeway[i] : 0;
        run->lowest[i] = 2 * FADED;
        run->slack = larger(atol[i], run->slack);
    }
    for (; run->row < run->n_times && times[run->row] == run->t; run->row++) EACH(i) out[run->row * N + i] = start[i];
    return 1;
}

/* No step is short enough to keep the relative error of a compartment that runs into zero at full speed. The
 * shortest one passes if its error is negligible beside the whole state. */
static int is_negligible(const double *error, const double *y) {
    double sum = 0, total = 0;
    for (int i = 0; i < N; i++) sum += fabs(error[i]), total += fabs(y[i]);
    return sum <= 1e-9 * total;
}

/* Clears compartments that have underflowed, lest noise of either sign grow into a wave. It waits until all that are
 * near underflow can go together, since clearing one that another still feeds would start a transient. */
static int clear_faded(double *y) {
    int found = 0;
    for (int i = 0; i < N; i++) {
        if (fabs(y[i]) >= 1e-5 * FADED && fabs(y[i]) < 1e30 * FADED) return 0;
        found |= y[i] != 0 && fabs(y[i]) < FADED;
    }
    for (int i = 0; i < N; i++)
        if (fabs(y[i]) < FADED) y[i] = 0;
    return found;
}

/* Counts the flows of an accepted step. If a comparison changes within it, the output ends with that moment. */
#if TRACKING
APART int track(Run *run, const Piece *piece, double next, const double *times, double *out) {
    const double s = first_change(piece, run->tracking.sides, piece->t > times[0]);
    const double reach = s < 1 ? smaller(piece->t + s * piece->h, next) : next;
    double from = piece->t;
    for (long long row = run->row; from < reach; from = times[row++])
        count(piece, &run->tracking, from, smaller(times[row], reach), run->rtol, row);
    if (s > 1) return 0;
    for (; times[run->row] < reach; run->row++) {
        curve_at(piece->curve, piece->y, (times[run->row] - piece->t) / piece->h, out + run->row * N);
        watch(run, times[run->row], out + run->row * N);
    }
    curve_at(piece->curve, piece->y, s, out + run->row * N);
    run->t = inside(piece->segment, piece->t + s * piece->h);
    watch(run, run->t, out + run->row * N);
    return 1;
}
#endif

static int cross(Run *restrict run, const Segment *segment, double end, const double *atol, const double *times,
                 double *restrict out, int *budget) {
    const double rtol = run->rtol, span = end - times[0];
    double t = run->t, h = run->h, most = 10;
    LOCAL double y[N], f[N], weight[N], measure[N], error[N];
    LOCAL Step step;
    LOCAL Curve curve;
    EACH(i) y[i] = run->y[i];
    rates(inside(segment, t), y, segment->p, f);
    EACH(i) if (f[i] - f[i] != 0) return UNDEFINED;
    EACH(i) weight[i] = 1 / (rtol * fabs(y[i]) + atol[i] + run->unfilled[i] + TINY);
    if (h == 0) h = first_step(y, f, rtol, end - t);
    while (t < end) {
        if (*budget <= 0) return run->h = h, PAUSED;
        if (N > 32 && run->choice.stiff && !run->linear) return run->h = h, NEEDS_MATRICES;
        *budget -= run->choice.stiff ? (int)smaller(IMPLICIT_COST, 1e6) : 1;
        if (++run->steps > MAX_STEPS) return TOO_MANY_STEPS;
        const double shortest = shortest_step(t, span);
        const int forced = h <= shortest, stiff = run->choice.stiff;
        if (forced) h = shortest;
        const double next = step_end(t, h, end);
        const int has_output = times[run->row] <= next;
        h = next - t;

        if (stiff) rodas5p_step(segment, t, h, y, f, weight, LINEAR(run), &step);
        else tsit5_step(segment, t, h, y, f, &step);
        const double undefined =
            run->slack ? weigh(1, run, atol, y, &step, measure) : weigh(0, run, atol, y, &step, measure);
        double size = error_size(step.error, measure);
        if (stiff && (has_output || TRACKING) && size <= 1) {
            rodas5p_curve(y, &step, &curve);
            rodas5p_curve_error(segment, t, h, y, LINEAR(run), &curve, error);
            size = maximum(size, error_size(error, measure));
        }
        if (undefined != 0 || !(size <= 1)) {
            if (!forced) {
                h *= undefined != 0 ? 0.2 : step_factor(size, 1);
                most = 1;
                continue;
            }
            if (undefined != 0) return UNDEFINED;
            if (!is_negligible(step.error, y)) return STALLED;
            if (stiff) rodas5p_curve(y, &step, &curve);
        }

        if (!stiff && (has_output || TRACKING)) tsit5_curve(h, y, f, &step, &curve);
#if TRACKING
        if (track(run, &(Piece){segment, t, h, y, &curve}, next, times, out)) return CROSSED;
#endif
        int clear = 0;
        if (has_output) {
            const double per_h = 1 / h;
            long long row = run->row;
            clear = N > 8 && stays_clear(&curve, y);
            for (; times[row] < next; row++) curve_at(&curve, y, (times[row] - t) * per_h, out + row * N);
            for (; row < run->n_times && times[row] == next; row++) ALL(i) out[row * N + i] = step.y[i];
            if (!clear) for (long long k = run->row; k < row; k++) watch(run, times[k], out + k * N);
            run->row = row, run->steps = 0;
        }
        const int suspect = run->choice.evidence || *budget % (N <= 8 ? 2 : 8) == 0; /* the test is dear */
        const int other_is_better = stiff ? h * fastest_rate(LINEAR(run)) < IMPLICIT_COST && size > 1e-3
                                          : suspect && tsit5_is_stiff(f, &step, measure, 1);
        h *= step_factor(size, most);
        most = 10;
        if (reconsider(&run->choice, other_is_better)) h *= stiff ? 0.5 : 2;

        run->t = t = next;
        ALL(i) {
            run->y[i] = y[i] = step.y[i], f[i] = step.f[i];
            run->unfilled[i] = still_unfilled(rtol, y[i], run->unfilled[i]);
        }
        if (run->choice.stiff) ALL(i) weight[i] = measure[i];
        if (!clear) watch(run, t, y);
        if (run->emptied && t < end && clear_faded(run->y)) return run->h = h, PAUSED; /* resuming renews f */
    }
    return DONE;
}

/* `values` holds the start values and then the parameters. `stops` lie strictly between the first and last time. */
EXPORT int advance(Run *run, const double *values, const double *atol, const double *leeway, const double *times,
                   const double *stops, double *out) {
    int budget = STEPS_PER_CALL;
    if (run->row == 0 && !begin(run, values, atol, leeway, times, out)) return BAD_TIMES;
    for (; run->row < run->n_times; run->stop++, run->h = 0, run->steps = 0) {
        const double start = run->stop ? stops[run->stop - 1] : times[0];
        const double end = run->stop < run->n_stops ? stops[run->stop] : times[run->n_times - 1];
        const Segment segment = between(values + N, start, end);
        const int status = cross(run, &segment, end, atol, times, out, &budget);
        if (status != DONE) return status;
    }
    return run->emptied ? DONE_AND_EMPTIED : DONE;
}
