"""Run by test_arguments.py as a process of its own, so that a crash is a failed test."""

import contextlib
import os
import resource
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import sir

ODD = [
    *(None, True, -1, 2**62, 10**5000, np.nan, np.inf, 1j, "", "text", b"123", [], {}, {None: 1}, [[1], [1, 2]]),
    *(object(), (k for k in range(3)), range(10**18), [0, 1e300], [-1e308, 1e308], [0, 5e-324], np.array(1.0)),
    *(np.arange(3).astype(kind) for kind in (">f8", "f2", "u8", object, complex, "M8[D]", "m8[D]", str)),
    *(np.empty(0), np.empty((0, 3)), np.arange(6.0)[::2], np.ma.array([0, 1, 2], mask=[0, 1, 0])),
    *(np.frombuffer(bytes(25), offset=1), np.broadcast_to(1.0, 10**12), np.zeros(3, "f8,f8")),
]


def odd_arguments(function, **usual):
    for odd in ODD:
        for change in (*({name: odd} for name in usual), {"parameters": {"beta": odd}}, {"parameters": {"I": odd}}):
            with contextlib.suppress(ValueError, sir.SolverError):
                result = function(**usual | change)
                assert not hasattr(result, "y") or getattr(result, "failed", None) or np.isfinite(result.y).all()


def same_in_threads_and_forks(engine):
    calls = [
        partial(sir.solve, range(9), engine=engine),
        partial(sir.ensemble, range(9), {"beta": [0.2, 0.3]}, engine=engine),
        partial(sir.stochastic, range(9), replicates=3, seed=1, engine=engine),
    ]
    expected = [call().y.copy() for call in calls]

    def agrees(k):
        result = calls[k % 3]()
        same = (result.y == expected[k % 3]).all()
        result.y[...], result.t[...] = -1, -1  # which no later call may notice
        return same

    with ThreadPoolExecutor(6) as pool:
        verdicts = pool.map(agrees, range(30))
        if not (child := os.fork()):
            signal.alarm(60)
            os._exit(not all(map(agrees, range(3))))
        assert all(verdicts) and os.waitpid(child, 0)[1] == 0


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for engine in ("auto", "scipy"):
        same_in_threads_and_forks(engine)
    resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))
    resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
    usual = {"times": [0, 1], "parameters": {}, "initial": None, "scenario": None, "engine": "auto"}
    odd_arguments(sir.solve, **usual, rtol=1e-6, atol=0, incidence=None)
    odd_arguments(sir.ensemble, **usual, rtol=1e-6, atol=0, threads=2)
    odd_arguments(sir.stochastic, **usual, replicates=2, seed=1, threads=2, leap=None)
    odd_arguments(sir.rhs, t=0, y=[1, 2, 3], parameters=None)
    odd_arguments(sir.jacobian, t=0, y=[1, 2, 3], parameters=None)
    odd_arguments(sir.r0, parameters=None)
    print("survived")
