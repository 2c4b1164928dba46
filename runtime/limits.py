"""Limits far above real use, past which a clear refusal comes in place of exhausted memory or an endless run."""

MAX_TIMES = 100_000_000
MAX_RUNS = 20_000_000  # sets or replicates
MAX_OUTPUT = 1_000_000_000  # numbers in a result
MAX_TABLE = 100_000_000  # numbers in CSV text
MAX_DENSE = 10_000  # rows of a Jacobian
MAX_GENERATIONS = 5_000  # rows of the matrices behind R0, which are decomposed many times
MAX_OCCASIONS = 1_000_000  # of events
MAX_SWITCHES = 2**19  # of one condition on time
MAX_LEAPS = 1_000_000_000
MAX_STEPS = {"native": 2_000_000, "scipy": 100_000}  # from one output or stop to the next; the first as in solve.c
MAX_JUMPS = {"native": 1e11, "scipy": 1e8}  # that one replicate has ahead of it


def check_output(runs: int, times: int, columns: int) -> None:
    if runs > MAX_RUNS:
        raise ValueError(f"{runs:,} runs are too many for one call; the limit is {MAX_RUNS:,}")
    if runs * times * columns > MAX_OUTPUT:
        shape = f"{runs:,} runs x " * (runs > 1) + f"{times:,} times x {columns:,} columns"
        raise ValueError(f"the result would hold {shape}; the limit is {MAX_OUTPUT:,} numbers in one call")


def check_dense(size: int, subject: str, limit: int = MAX_DENSE) -> None:
    if size > limit:
        raise ValueError(f"{subject} needs a dense matrix for {size:,} compartments, and the limit is {limit:,}")
