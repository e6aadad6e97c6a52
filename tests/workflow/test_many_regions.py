import os
import signal
import threading
import time

import distributed
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.cli import main
from bayes_epi.data import clean_table
from bayes_epi.workflow import regions, workers
from bayes_epi.workflow.workers import Failure, Workers

pytestmark = pytest.mark.filterwarnings("ignore::bayes_epi.ConvergenceWarning")


def test_a_task_that_fails_dies_or_stalls_affects_only_itself(tmp_path, monkeypatch):
    def work(kind):
        if kind == "dies" or (kind == "dies once" and not (tmp_path / "died").exists()):
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(600 * (kind == "stalls"))
        return len(kind) // (kind != "fails")

    monkeypatch.setattr(workers, "_GRACE_SECONDS", 0)
    kinds = ["stalls", "dies once", "fails", "fine", "dies"]
    results = dict(Workers(2, time_limit=8).map(work, [(kind, (kind,)) for kind in kinds]))
    assert (results["dies once"], results["fine"]) == (9, 4)
    for kind, reason in {"stalls": "Stopped after", "fails": "ZeroDivisionError", "dies": "failed 3 times"}.items():
        assert isinstance(results[kind], Failure)
        assert reason in results[kind].reason


@pytest.fixture
def command(sir, tmp_path):
    tables = [clean_table(be.simulated_outbreak(k)).iloc[:28].assign(region=f"R{k}") for k in range(4)]
    pd.concat(tables).to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "people.csv").write_text("region,population\nR0,2000000\nR1,2000000\nR2,2000000\nR3,10\n")
    (tmp_path / "s.toml").write_text(
        'model = "sir"\nseed = 1\nregions = "all"\npopulations = "people.csv"\n'
        '[data]\nsource = "counts.csv"\ncumulative = false\n[fit]\ndraws = 20\nattempts = 1\n[decision]\ndraws = 40\n'
    )
    return lambda verb, out, *more: main([verb, str(tmp_path / "s.toml"), "--out", str(tmp_path / out), *more])


def test_a_bad_region_is_listed_and_the_job_resumes(command, tmp_path, monkeypatch):
    assert command("fit", "out", "--workers", "1") == 3
    table = pd.read_csv(tmp_path / "out/regions.csv").set_index("region")
    assert list(table["status"]) == ["not converged"] * 3 + ["failed"]
    assert "more than the population" in table["detail"]["R3"]
    (tmp_path / "out/r1/summary.json").unlink()
    redone, original = [], regions._run_region
    monkeypatch.setattr(regions, "_run_region", lambda *given: redone.append(given[2].region) or original(*given))
    assert command("fit", "out", "--workers", "1") == 3
    assert redone == ["R1"]
    assert be.load(tmp_path / "out/r1").summary()["regions"] == ["R1"]
    assert command("fit", "out", "--seed", "2") == 2


def test_dask_gives_the_local_results_even_if_a_worker_is_killed(command, tmp_path):
    dates = ["--start", "2030-03-16", "--end", "2030-03-23"]
    assert command("backtest", "local", "--workers", "2", *dates) == 3
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        processes, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            for _ in range(1200):
                if killed.extend([address for address, tasks in client.processing().items() if tasks][:1]) or killed:
                    return os.kill(processes[killed[0]], signal.SIGKILL)
                time.sleep(0.05)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        assert command("backtest", "dask", "--scheduler", cluster.scheduler_address, *dates) == 3
        killer.join()
        assert command("run", "runs", "--scheduler", cluster.scheduler_address, "--region", "R0", "--region", "R1") == 3
    assert killed
    for name in "forecast.csv", "scores.csv", "fits.csv":
        assert (tmp_path / "dask" / name).read_text() == (tmp_path / "local" / name).read_text()
    assert command("run", "one", "--region", "R1") == 3
    for name in "forecast.csv", "policies.csv":
        assert (tmp_path / "runs/r1" / name).read_text() == (tmp_path / "one" / name).read_text()
