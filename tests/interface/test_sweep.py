"""`epi sweep`, against the closed forms of SIR, known indices, and a real cluster on the loopback interface."""

import csv
import io
import math
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from scipy.special import lambertw

from epilang._cli import main
from epilang._sweep import design, indices


@pytest.fixture
def sweep(capsys):
    def call(*arguments):
        status = main(["sweep", *arguments])
        out, err = capsys.readouterr()
        return status, list(csv.DictReader(io.StringIO(out))), err

    return call


def test_a_grid_has_the_peak_and_final_size_of_sir(sweep):
    status, rows, err = sweep(
        "sir", "--vary", "beta=0.3..0.5:3", "gamma=1/10..1/5:2", "--until", "600", "--points", "1201"
    )
    assert status == 0 and "prcc" in err
    assert [(row["beta"], row["gamma"]) for row in rows[:3]] == [("0.3", "0.1"), ("0.3", "0.2"), ("0.4", "0.1")]
    for row in ({name: float(value) for name, value in row.items()} for row in rows):
        r0 = row["beta"] / row["gamma"]
        assert row["r0"] == pytest.approx(r0)
        assert row["peak"] == pytest.approx(1000 - 1000 / r0 * (1 + math.log(0.999 * r0)), rel=1e-4)
        assert row["final_S"] == pytest.approx(-1000 / r0 * lambertw(-0.999 * r0 * math.exp(-r0)).real, rel=1e-4)


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_a_sample_covers_each_range_evenly(sweep, method, tmp_path):
    arguments = ["--vary", "beta=0.2..0.6", "--vary", "I=1..9", "--samples", "64", "--method", method]
    status, rows, _ = sweep("sir", *arguments, "--indices", str(tmp_path / "indices.csv"))
    assert status == 0 and sorted(int((float(row["I"]) - 1) * 8) for row in rows) == list(range(64))
    found = {tuple(row[:3]): row[3] for row in csv.reader((tmp_path / "indices.csv").read_text().splitlines())}
    assert float(found["r0", "prcc", "beta"]) > 0.999 and float(found["peak_time", "prcc", "I"]) < -0.5
    assert (("r0", "sobol_total", "I") in found) == (method == "sobol")


def test_sobol_indices_of_the_ishigami_function():
    sets, _ = design.rows([design.Axis(name, -math.pi, math.pi, 2) for name in "abc"], "sobol", 4096, 0)
    a, b, c = sets.T
    found = indices.sobol(np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a), 3)
    for rows, exact in zip(found, ([0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]), strict=True):
        assert (
            rows[:, 0] == pytest.approx(exact, abs=0.02) and (rows[:, 1] < exact).all() and (rows[:, 2] > exact).all()
        )


def test_prcc_is_the_correlation_of_the_residuals_of_the_ranks():
    sets = np.random.default_rng(0).random((200, 2))
    outcome = sets[:, 0] - sets[:, 1] ** 2 + np.random.default_rng(1).normal(0, 0.3, 200)
    x, other, y = (column.argsort().argsort() for column in (*sets.T, outcome))
    residuals = [column - np.polyval(np.polyfit(other, column, 1), other) for column in (x, y)]
    assert indices.prcc(sets, outcome)[0, 0] == pytest.approx(np.corrcoef(residuals)[0, 1], abs=1e-8)


@pytest.mark.parametrize(
    "ranges",
    [["beta=0.2..0.4"], ["beta=0.05..0.4:4", "gamma=0.1..0.2:3"], ["beta=0.2..0.4:3", "gamma=0.1..0.2:3", "I=1..5:2"]],
)
def test_plots(sweep, ranges, tmp_path):
    assert sweep("sir", "--vary", *ranges, "-o", str(tmp_path / "a.png"))[0] == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bta=0..1", "did you mean `beta`"),
        ("beta=-1..1", "outside its range"),
        ("beta=2..1", "smaller first"),
        ("beta=0..1:1", "at least 2"),
    ],
)
def test_faults(sweep, text, message):
    status, rows, err = sweep("sir", "--vary", text)
    assert (status, rows) == (1, []) and message in err


def bare_scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    return pytest.importorskip("distributed").LocalCluster(n_workers=0, **options)


def test_a_cluster_without_epilang_gives_the_same_table_though_a_worker_dies(sweep, tmp_path):
    (tmp_path / "epilang.py").write_text("raise ImportError('workers have no epilang')")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    arguments = ["sir", "--vary", "beta=0.1..0.5", "gamma=0.05..0.2", "--samples", "3000", "--points", "10001"]
    workers = []
    with bare_scheduler() as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny", "--no-dashboard"]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--local-directory", str(tmp_path)]
        try:
            workers += [subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) for _ in range(2)]
            with cluster.get_client() as client:
                client.wait_for_workers(2, timeout=60)
            assert len(cluster.scheduler.workers) == 2
            killed_at = []

            def kill_midway():
                for _ in range(60_000):
                    if cluster.scheduler.n_tasks >= 10:
                        killed_at.append(cluster.scheduler.n_tasks)
                        return workers[0].kill()
                    time.sleep(0.001)

            killer = threading.Thread(target=kill_midway, daemon=True)
            killer.start()
            remote = sweep(*arguments, "--scheduler", address)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert remote[0] == 0 and killed_at[0] < 30
    assert remote[1] == sweep(*arguments)[1]


def test_a_cluster_with_no_worker_is_an_error(epi, monkeypatch, tmp_path):
    monkeypatch.setattr("epilang._sweep.cluster._PATIENCE", 1)
    with bare_scheduler() as idle:
        status, _, err = epi(
            "sweep", "sir", "--vary", "beta=1..2", "--scheduler", idle.scheduler_address, "-o", "a.csv"
        )
    assert status == 1 and "has no worker" in err and "error: the cluster at" in err
    assert not list(tmp_path.iterdir())
