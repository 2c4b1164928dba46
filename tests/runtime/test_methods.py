"""The integrators' coefficients against the order conditions, and their steps against an exact solution."""

import ctypes
import itertools
import math

import numpy as np
import pytest

from epilang.compiler.codegen.embedding import c_kernels, c_prelude
from epilang.runtime.toolchain import load_library

SETTINGS = "#define N 2\n#define AUTONOMOUS 0\n#define SMOOTH 1\n"
# u' = -2 t u^2 and v' = u - v / (1 + t): nonlinear and time-dependent, with u = 1 / (1 + t^2).
MODEL = """
INLINE void rates(double t, const double *y, const double *p, double *f) {
    f[0] = -2 * t * y[0] * y[0], f[1] = y[0] - y[1] / (1 + t);
}
INLINE void slopes(double t, const double *y, const double *p, double J[N][N], double *drift) {
    J[0][0] = -4 * t * y[0], J[1][0] = 1, J[1][1] = -1 / (1 + t);
    drift[0] = -2 * y[0] * y[0], drift[1] = y[1] / square(1 + t);
}
"""
PROBES = """
void one_step(int stiff, double t, double h, double *y, double *within) {
    const Segment segment = {0, -1e9, 1e9};
    double f[N], weight[N] = {1, 1};
    Linear linear = {0};
    Step step;
    Curve curve;
    rates(t, y, 0, f);
    if (stiff) rodas5p_step(&segment, t, h, y, f, weight, &linear, &step), rodas5p_curve(y, &step, &curve);
    else tsit5_step(&segment, t, h, y, f, &step), tsit5_curve(h, y, f, &step, &curve);
    curve_at(&curve, y, 0.3, within);
    EACH(i) y[i] = step.y[i];
}
void inverse(double a[N][N], const double *weight) { invert(a, weight); }
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    kernels = c_kernels().replace("static const double", "const double")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp()))
        loaded = load_library(f"{SETTINGS}{c_prelude()}{MODEL}{kernels}{PROBES}")
    if loaded == []:
        pytest.skip("there is no C compiler")
    return loaded


def table(library, name, *shape):
    return np.array((ctypes.c_double * math.prod(shape)).in_dll(library, name)).reshape(shape)


def trees(order):
    """Rooted trees, each as the sorted tuple of its subtrees."""
    if order == 1:
        return {()}
    splits = (itertools.product(trees(k), trees(order - k)) for k in range(1, order))
    return {tuple(sorted((branch, *rest))) for branch, rest in itertools.chain(*splits)}


def size(tree):
    return 1 + sum(map(size, tree))


def density(tree):
    return size(tree) * math.prod(map(density, tree))


def order(weights, alpha, beta, fraction=1.0):
    """Butcher's conditions. In a Rosenbrock method an only child takes beta for alpha (Hairer and Wanner, IV.7)."""

    def stages(tree):
        matrix = beta if len(tree) == 1 else alpha
        return math.prod((matrix @ stages(branch) for branch in tree), start=np.ones(len(weights)))

    for n in itertools.count(1):
        if any(abs(weights @ stages(tree) - fraction**n / density(tree)) > 1e-11 for tree in trees(n)):
            return n - 1


def test_the_trees_are_complete():
    assert [len(trees(n)) for n in range(1, 7)] == [1, 1, 2, 4, 9, 20]


def test_tsit5_order_conditions(library):
    A = table(library, "TSIT_A", 7, 7)
    assert A.sum(axis=1) == pytest.approx(table(library, "TSIT_NODE", 7), abs=1e-14)
    assert order(A[6], A, A) == 5
    assert order(A[6] + table(library, "TSIT_E", 7), A, A) == 4
    for s in (0.2, 0.5, 0.7, 0.9):
        hermite = s**2 * (3 - 2 * s) * A[6] + s * (1 - s) * ((1 - s) * np.eye(7)[0] - s * np.eye(7)[6])
        assert order(hermite + (s * (1 - s)) ** 2 * table(library, "TSIT_P", 7), A, A, s) == 4


def test_rodas5p_order_conditions(library):
    A, C, H = (table(library, f"RODAS_{name}", rows, 8) for name, rows in (("A", 8), ("C", 8), ("H", 3)))
    gamma = np.linalg.inv(np.eye(8) / table(library, "RODAS_GAMMA", 1) - C)
    alpha, weights = A @ gamma, A[7] + np.eye(8)[7]
    assert alpha.sum(axis=1) == pytest.approx(table(library, "RODAS_NODE", 8), abs=1e-12)
    assert gamma.sum(axis=1) == pytest.approx(table(library, "RODAS_D", 8), abs=1e-12)
    assert order(weights @ gamma, alpha, alpha + gamma) == 5
    assert order(A[7] @ gamma, alpha, alpha + gamma) == 4
    for s in (0.2, 0.5, 0.7, 0.9):
        within = s * (weights + (1 - s) * s ** np.arange(3) @ H)
        assert order(within @ gamma, alpha, alpha + gamma, s) == 4
    stability_at_infinity = 1 - weights @ gamma @ np.linalg.solve(alpha + gamma, np.ones(8))
    assert stability_at_infinity == pytest.approx(0, abs=1e-12)


def exact(t):
    return np.array([1 / (1 + t * t), (np.arctan(t) + np.log1p(t * t) / 2) / (1 + t)])


@pytest.mark.parametrize("stiff", [0, 1])
def test_measured_order(library, stiff):
    def errors(steps):
        y, within, h, worst = exact(0.0), np.empty(2), 2 / steps, np.zeros(2)
        for k in range(steps):
            library.one_step(stiff, ctypes.c_double(k * h), ctypes.c_double(h), y.ctypes, within.ctypes)
            worst = np.maximum(worst, [abs(y - exact((k + 1) * h)).max(), abs(within - exact((k + 0.3) * h)).max()])
        return worst

    assert np.log2(errors(64) / errors(128)) == pytest.approx([5, 5], abs=0.4)


@pytest.mark.parametrize("weight", [(1.0, 1.0), (1.0, 1e100), (1e100, 1.0)])
def test_inverse_pivots(library, weight):
    matrix = np.array([[0.0, 2.0], [4.0, 1.0]])
    library.inverse(matrix.ctypes, np.array(weight).ctypes)
    assert matrix.tolist() == [[-0.125, 0.25], [0.5, 0]]
