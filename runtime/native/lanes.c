/* The driver for many sets of values. Each lane takes a set through Tsit5 with its own step size, landing on every
 * output time, and then takes the next set. No lane sees another, so a set's result does not depend on its company.
 *
 * Lanes finish only what is plain. A set that is stiff, stalls, underflows or goes negative is given up, and solve.c
 * then starts it again. P is the number of parameters, and DERIVED that of the values which follow from them. */

#define PACKS (N <= 8 ? 4 : 2) /* vectors that take turns, so that none has to wait for its next step size */
#define EACH_PACK(n) PRAGMA(GCC unroll 1) for (int n = 0; n < PACKS; n++)
#define ROUND 8        /* steps from one review of the lanes to the next */
#define PATIENCE 50000 /* steps from one output to the next */

typedef struct {
    double rtol;
    long long n_times, n_sets;
    const double *times, *atol, *leeway;
    const double *table; /* a row of n_sets for each start value, each parameter, and the seed */
    double *out;
    char *finished; /* for each set */
} Job;

typedef struct {
    Real t, target; /* the next output time */
    Real h, most;   /* the length wanted for the next step, and how much the one after may grow */
    Real steps;     /* since the last output */
    Real lowest;    /* of any compartment so far */
    Real evidence;  /* of stiffness, which is sought only where progress is slow */
    Truth going, slow;
    Real y[N], f[N], unfilled[N], p[P + DERIVED + 1];
} Pack;

typedef struct {
    long long set, row;
} Place;

/* Lanes are numbered through all packs. A bit mask lets a loop visit only those that need it. */
#define EACH_OF(mask, k) for (unsigned left = mask, k; left && (k = __builtin_ctz(left), 1); left &= left - 1)
#define IN_PACK(mask, n) ((mask) >> (n) * WIDE & ((1 << WIDE) - 1))

ALWAYS unsigned as_mask(const Truth *tests) {
    Truth bit, bits = {0};
    SHORT EACH_LANE bit[l] = 1 << l;
    SHORT for (int k = 0; k < PACKS; k++) bits |= tests[k] & bit << k * WIDE;
    unsigned mask = 0;
    SHORT EACH_LANE mask |= bits[l];
    return mask;
}

ALWAYS void record(const Job *job, Pack *pack, int l, Place *place) {
    double *out = job->out + (place->set * job->n_times + place->row) * N;
    EACH(i) out[i] = pack->y[i][l];
    /* The processor does not foresee so many streams. */
    if (place->row + 3 < job->n_times) __builtin_prefetch(out + 3 * N, 1);
    place->row++;
    pack->target[l] = job->times[place->row - (place->row == job->n_times)];
}

ALWAYS void load(const Job *job, Pack *pack, int l, Place *place) {
    const double *values = job->table + place->set, seed = values[(N + P) * job->n_sets];
    EACH(i) {
        pack->y[i][l] = values[i * job->n_sets];
        pack->unfilled[i][l] = values[i * job->n_sets] == 0 ? STEP_RTOL(job->rtol) * seed * job->leeway[i] : 0;
    }
    for (int j = 0; j < P; j++) pack->p[j][l] = values[(N + j) * job->n_sets];
    record(job, pack, l, place);
}

ALWAYS void launch(const Job *job, const Segment *segment, Pack *pack, Truth fresh) {
    const double start = job->times[0], span = job->times[job->n_times - 1] - start;
    Real f[N];
    derive(pack->p);
    rates(inside(segment, every(start)), pack->y, pack->p, f);
    EACH(i) pack->f[i] = choose(fresh, f[i], pack->f[i]);
    pack->h = choose(fresh, first_step(pack->y, f, STEP_RTOL(job->rtol), span), pack->h);
    pack->t = choose(fresh, start, pack->t), pack->most = choose(fresh, 10, pack->most);
    pack->steps = choose(fresh, 0, pack->steps), pack->evidence = choose(fresh, 0, pack->evidence);
    pack->lowest = choose(fresh, 1, pack->lowest), pack->going |= fresh;
}

/* A step that has been tried in each lane. All packs try before any is judged, so that none waits for its error. */
typedef struct {
    Real t, size, y[N], f[N];
} Trial;

ALWAYS void attempt(const Job *job, Segment segment, Pack *pack, int any_slow, Trial *restrict trial) {
    Real weight[N], undefined = {0};
    Step step;
    segment.p = pack->p;
    trial->t = step_end(pack->t, pack->h, pack->target);
    tsit5_step(&segment, pack->t, trial->t - pack->t, pack->y, pack->f, &step);
    EACH(i) {
        weight[i] = error_weight(STEP_RTOL(job->rtol), pack->y[i], step.y[i], job->atol[i] + pack->unfilled[i]);
        undefined += 0 * step.y[i];
        trial->y[i] = step.y[i], trial->f[i] = step.f[i];
    }
    trial->size = error_size(step.error, weight) + undefined;
    if (any_slow) {
        const Real vote = choose(tsit5_is_stiff(pack->f, &step, weight, 1), 1, -1);
        pack->evidence = larger(pack->evidence + choose(pack->slow, vote, 0), 0);
    }
}

/* Moves on in the lanes whose step was good. Returns those that have reached an output. */
ALWAYS Truth judge(const Trial *trial, Pack *restrict pack) {
    const Truth good = (trial->size <= 1) & pack->going, arrived = good & (trial->t == pack->target);
    /* A step that an output has cut short says little about the next. */
    const Real taken = trial->t - pack->t, least = choose(arrived & (taken < 0.5 * pack->h), pack->h, 0);
    pack->h = larger(taken * step_factor(trial->size, pack->most), least);
    pack->t = choose(good, trial->t, pack->t), pack->most = choose(good, 10, 1);
    pack->steps = choose(arrived, 0, pack->steps + 1);
    Real lowest = pack->lowest;
    EACH(i) {
        /* Noise around zero is cleared from a compartment that has yet to fill. */
        lowest = smaller(trial->y[i] + pack->unfilled[i], lowest);
        pack->y[i] = choose(good, larger(trial->y[i], 0), pack->y[i]);
        pack->f[i] = choose(good, trial->f[i], pack->f[i]);
    }
    pack->lowest = choose(good, lowest, pack->lowest);
    return arrived;
}

static void review(const Job *job, Pack *pack) {
    const double end = job->times[job->n_times - 1];
    EACH(i) pack->unfilled[i] = still_unfilled(STEP_RTOL(job->rtol), pack->y[i], pack->unfilled[i]);
    pack->going &= (pack->lowest >= FADED) & (pack->evidence < 2 * ROUND) & (pack->steps < PATIENCE) &
                   (pack->h > shortest_step(pack->t, end - job->times[0]));
    /* Stiffness is put up with for as many steps as cost about the same as an implicit solve. */
    pack->slow = pack->going & (end - pack->t > pack->h * (1000 * IMPLICIT_COST + job->n_times));
}

/* Solves the sets from `first` up to `last`, unless another thread sets `stop`. */
EXPORT void advance_lanes(const Job *given, long long first, long long last, const int *stop) {
    const Job copy = *given, *job = &copy; /* which the compiler knows that no output overwrites */
    const Segment segment = between(0, job->times[0], job->times[job->n_times - 1]);
    Pack packs[PACKS] = {0};
    Place places[PACKS * WIDE];
    Trial trials[PACKS];
    Truth tests[PACKS];
    unsigned busy = 0, slow = 0;
    while ((busy || first < last) && !__atomic_load_n(stop, __ATOMIC_RELAXED)) {
        EACH_PACK(n) if (first < last && IN_PACK(~busy, n)) {
            Truth fresh = {0};
            EACH_OF(IN_PACK(~busy, n), l) if (first < last) {
                places[n * WIDE + l] = (Place){first++, 0}, fresh[l] = -1;
                load(job, packs + n, l, places + n * WIDE + l);
            }
            launch(job, &segment, packs + n, fresh);
        }
        for (int round = 0; round < ROUND; round++) {
            EACH_PACK(n) attempt(job, segment, packs + n, IN_PACK(slow, n), trials + n);
            EACH_PACK(n) tests[n] = judge(trials + n, packs + n);
            EACH_OF(as_mask(tests), k) {
                Pack *pack = packs + k / WIDE;
                record(job, pack, k % WIDE, places + k);
                if (places[k].row == job->n_times)
                    pack->going[k % WIDE] = 0, job->finished[places[k].set] = pack->lowest[k % WIDE] >= FADED;
            }
        }
        EACH_PACK(n) review(job, packs + n), tests[n] = packs[n].going;
        busy = as_mask(tests);
        EACH_PACK(n) tests[n] = packs[n].slow;
        slow = as_mask(tests);
    }
}
