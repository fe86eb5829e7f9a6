"""Long runs: on a cluster that loses a worker, and cut short."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import flowsheet as fs
from tests.solvers.test_parallel import cluster, wait_for  # noqa: F401 (a fixture)

STEAM = Path(__file__).parents[2] / "examples" / "steam"
pytestmark = pytest.mark.slow


def repeated(times):
    return pd.concat([pd.read_csv(STEAM / "month.csv").drop(columns="time")] * times, ignore_index=True)


def test_a_killed_dask_worker_costs_no_row(cluster):  # noqa: F811
    address, start_workers = cluster
    victim, killed_at = start_workers(2)[0], []
    plant, data = fs.load(STEAM / "model.yaml"), repeated(80)

    def kill_one(done, total):
        if not killed_at:
            killed_at.append(done)
            victim.kill()

    result = fs.reconcile(plant, data, scheduler=address, progress=kill_one)
    assert victim.wait(30) and killed_at[0] < len(data) / 8
    assert result.converged
    pd.testing.assert_frame_equal(result.table, fs.reconcile(plant, data).table, rtol=1e-6, atol=1e-6)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_run_cut_short_while_it_writes_leaves_the_old_file(tmp_path, name):
    repeated(15).to_csv(tmp_path / "data.csv", index=False)
    (folder := tmp_path / "out").mkdir()
    (target := folder / "table.xlsx").write_text("the last run")  # a workbook takes seconds to write
    command = [sys.executable, "-m", "flowsheet", "reconcile", STEAM / "model.yaml", "data.csv", "-o", target]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as run:
        try:
            wait_for(lambda: len(os.listdir(folder)) > 1)
        finally:
            run.send_signal(getattr(signal, name))
        assert "Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode != 0
    assert target.read_text() == "the last run"
    assert name == "SIGKILL" or os.listdir(folder) == [target.name]
