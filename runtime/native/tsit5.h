/* One explicit step of size h from (t, y), where the rates are f. It knows nothing of tolerances. */

/* The rates at a stage. The first and the last are those at the ends of the step, which need no copy. */
#define STAGE(j) ((j) == 0 ? f : (j) == 6 ? step->f : step->k[j])

ALWAYS void tsit5_stage(const int s, const Segment *segment, Real t, Real h, const Real *y, const Real *f, Step *step) {
    ALL(i) {
        Real sum = y[i];
        SHORT for (int j = 0; j < s; j++) sum += h * TSIT_A[s][j] * STAGE(j)[i];
        step->y[i] = sum;
    }
    rates(inside(segment, t + TSIT_NODE[s] * h), step->y, segment->p, s == 6 ? step->f : step->k[s]);
}

INLINE void tsit5_step(const Segment *segment, Real t, Real h, const Real *y, const Real *f, Step *step) {
    /* Written out, so that each stage's sum has a fixed length and its loop over compartments is vectorised. */
    tsit5_stage(1, segment, t, h, y, f, step), tsit5_stage(2, segment, t, h, y, f, step);
    tsit5_stage(3, segment, t, h, y, f, step), tsit5_stage(4, segment, t, h, y, f, step);
    tsit5_stage(5, segment, t, h, y, f, step), tsit5_stage(6, segment, t, h, y, f, step);
    ALL(i) {
        Real sum = {0};
        SHORT for (int j = 0; j < 7; j++) sum += TSIT_E[j] * STAGE(j)[i];
        step->error[i] = h * sum;
    }
}

/* The values and slopes at both ends give all but the highest power. */
INLINE void tsit5_curve(Real h, const Real *y, const Real *f, const Step *step, Curve *restrict curve) {
    ALL(i) {
        Real sum = {0};
        SHORT for (int j = 0; j < 7; j++) sum += TSIT_P[j] * STAGE(j)[i];
        const Real first = h * f[i], fourth = h * sum, rest = step->y[i] - y[i] - first;
        const Real third = h * step->f[i] - first - 2 * (rest + fourth);
        curve->c[0][i] = first, curve->c[1][i] = rest - third - fourth, curve->c[2][i] = third, curve->c[3][i] = fourth;
    }
}

/* Whether h times the fastest rate of decay exceeds `bound`. The last two stages share a time, so their difference
 * quotient estimates that rate (Hairer and Wanner, Solving Ordinary Differential Equations II, IV.2). */
INLINE Truth tsit5_is_stiff(const Real *f, const Step *step, const Real *weight, double bound) {
    Real rise = {0}, run = {0};
    SUMMING(i, rise, run) {
        Real apart = {0};
        SHORT for (int j = 0; j < 6; j++) apart += (TSIT_A[6][j] - TSIT_A[5][j]) * STAGE(j)[i];
        rise += square((step->f[i] - step->k[5][i]) * weight[i]);
        run += square(apart * weight[i]);
    }
    return rise > square(bound) * run;
}
