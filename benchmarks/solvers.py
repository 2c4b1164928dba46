"""Every contestant as a function from tolerances to a call that returns y, with a row per time, or raises."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np
from CyRK import nbsolve2_ivp
from numba import cfunc, njit, types
from scipy.integrate import odeint, solve_ivp
from workloads import Workload

Call = Callable[[], Any]
Solver = Callable[[float, float], Call]


def ours(module: ModuleType, work: Workload) -> dict[str, Solver]:
    def solver(rtol: float, atol: float, parameters: Any = None, engine: str = "native") -> Call:
        return lambda: module.solve(work.times, parameters, rtol=rtol, atol=atol, engine=engine).y

    return {
        "epilang": solver,
        "epilang, atol = 0": lambda rtol, _: solver(rtol, 0.0),
        "epilang, one parameter passed": partial(solver, parameters=dict([next(iter(module.PARAMETERS.items()))])),
        "epilang, every parameter passed": partial(solver, parameters=dict(module.PARAMETERS)),
        "epilang, no compiler": partial(solver, engine="scipy"),
    }


def peers(module: ModuleType, work: Workload) -> dict[str, Solver]:
    y0, p = _values(module, work)
    times, span, vector = work.times, (work.times[0], work.times[-1]), types.CPointer(types.float64)
    # Unlike CyRK's own wrapper, this lets numba vectorise sums and divisions.
    callback = cfunc(types.void(vector, types.float64, vector, vector), fastmath=True, error_model="numpy")(work.rates)
    floats, dy = p.tolist(), [0.0] * len(y0)
    methods = ("RK45", "Tsit5", "DOP853", "Vern7", "Vern8", *(() if work.vectorised else ("LSODA", "BDF", "RADAU")))

    def rates(t: float, y: Any) -> Any:
        if work.vectorised:
            work.vectorised(out := np.empty(len(y)), t, y, p)
            return out
        work.rates(dy, t, y.tolist(), floats)
        return dy

    def lsoda(rtol: float, atol: float) -> Any:
        y, report = odeint(rates, y0, times, rtol=rtol, atol=atol, tfirst=True, full_output=True, mxstep=10**6)
        if report["message"] != "Integration successful.":
            raise RuntimeError(report["message"])
        return y

    def scipy(method: str, rtol: float, atol: float) -> Any:
        result = solve_ivp(rates, span, y0, method, times, rtol=rtol, atol=atol)
        if not result.success:
            raise RuntimeError(result.message)
        return result.y.T

    def cyrk(method: str) -> Solver:
        # Called from compiled code, CyRK spares the boxing of its result and of its optional arguments.
        @njit
        def run(address: int, y0: Any, p: Any, times: Any, rtol: float, atol: float) -> Any:
            result = nbsolve2_ivp(address, (times[0], times[-1]), y0, method, times, False, p, rtol, atol)
            success, y = result.success, result.y.T.copy()
            result.free()
            if not success:
                raise RuntimeError("CyRK failed")
            return y

        return lambda rtol, atol: partial(run, callback.address, y0, p, times, rtol, atol)

    best = "DOP853" if work.vectorised else "LSODA"
    return {
        "scipy odeint": lambda rtol, atol: partial(lsoda, rtol, atol),
        f"scipy solve_ivp, {best}": lambda rtol, atol: partial(scipy, best, rtol, atol),
        **{f"CyRK, {method}": cyrk(method) for method in methods},
        **(_numbalsoda(work, y0, p) if find_spec("numbalsoda") else {}),
    }


def _numbalsoda(work: Workload, y0: Any, p: Any) -> dict[str, Solver]:
    """It is built from source with C++ and Fortran compilers, so it takes part only where it is installed."""
    import numbalsoda

    rates = njit(work.rates, fastmath=True, error_model="numpy", inline="always")
    callback = cfunc(numbalsoda.lsoda_sig, fastmath=True, error_model="numpy")(lambda t, y, dy, p: rates(dy, t, y, p))

    def run(rtol: float, atol: float) -> Any:
        y, success = numbalsoda.lsoda(callback.address, y0, work.times, p, rtol, atol, 10**6)
        if not success:
            raise RuntimeError("numbalsoda failed")
        return y

    return {"numbalsoda": lambda rtol, atol: partial(run, rtol, atol)}


def reference(module: ModuleType, work: Workload) -> Any:
    """From the equations in workloads.py, so that it owes nothing to the generated code."""
    y0, p = _values(module, work)

    def rates(t: float, y: Any) -> Any:
        dy = np.empty(len(y))
        (work.vectorised or work.rates)(dy, t, y, p)
        return dy

    method = "DOP853" if work.vectorised else "Radau"
    return solve_ivp(rates, work.times[[0, -1]], y0, method, work.times, rtol=1e-12, atol=1e-16).y.T


def _values(module: ModuleType, work: Workload) -> tuple[Any, Any]:
    p = np.concatenate([module.PARAMETERS[name] for name in work.parameters], axis=None)
    return np.array(list(module.INITIAL.values())), p
