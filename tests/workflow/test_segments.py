import json
import re
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import bayesrisk as br
from bayesrisk.inference import parallel
from bayesrisk.workflow import segments

QUICK = {"draws": 500, "chains": 2, "levels": [0.99]}


def book(count):
    rng = np.random.default_rng(0)
    lines = np.repeat([f"line {i:02}" for i in range(count)], 40)
    return pd.DataFrame(
        {"line": lines, "year": rng.integers(2000, 2010, len(lines)), "loss": 10 + 8 * rng.pareto(4, len(lines))}
    )


def recipe(path):
    sampler = {"draws": 500, "chains": 2}
    return {
        "data": {"file": str(path), "by": "line"},
        "model": {"threshold": 10},
        "cover": [{"layer": "5 xs 15"}],
        "sampler": sampler,
    }


def build(rows):
    return br.EventModel(rows.loss, rows.year, threshold=10, period=(2000, 2009))


@pytest.mark.slow
def test_results_do_not_depend_on_order_company_or_workers(danish_fit):
    data = book(4)
    alone = br.price_segments(data, "line", build, "5 xs 15", workers=1, **QUICK).results
    shuffled = br.price_segments(
        data[data.line != "line 00"].sample(frac=1, random_state=0), "line", build, "5 xs 15", workers=2, **QUICK
    )
    pd.testing.assert_frame_equal(
        shuffled.results, alone[alone.segment != "line 00"].reset_index(drop=True), check_exact=True
    )
    own = br.price(build(data[data.line == "line 02"]).mle(), levels=[0.99]).get("var").reference
    assert alone.query("segment == 'line 02' and cover == 'gross' and measure == 'var'").reference.item() == own


def test_a_segment_that_cannot_be_fitted_gets_a_row_with_the_reason(cli, tmp_path):
    extra = pd.DataFrame(
        {"line": ["tiny", "late", "late", "late"], "year": [2003, 2009, 2009, 2009], "loss": [11, 12, 15, 40]}
    )
    pd.concat([book(2), extra]).to_csv(tmp_path / "book.csv", index=False)
    status, out, _ = cli(
        "price", tmp_path / "book.csv", "--by", "line", "--threshold", 10, "--no-drift", "--reference-only", "--json"
    )
    document = json.loads(out)
    (failed,) = (row for row in document["results"] if row["segment"] == "tiny")
    assert status == 0 and "1 losses are above the threshold" in failed["error"] and failed["reference"] is None
    rates = {row["segment"]: row["reference"] for row in document["parameters"] if row["name"] == "rate"}
    assert rates == {"late": 0.3, "line 00": 4, "line 01": 4}  # every segment shares the book's period


def test_an_interrupted_run_resumes_and_changed_data_are_refitted(tmp_path, monkeypatch):
    data, fitted, price_one = book(5), [], segments._price_one

    def counted(terms, sampling, total, task):
        if len(fitted) == 3:
            fitted.append("interrupted")
            raise KeyboardInterrupt
        fitted.append(task.name)
        return price_one(terms, sampling, total, task)

    expected = br.price_segments(data, "line", build, workers=1, **QUICK)
    monkeypatch.setattr(segments, "_price_one", counted)
    with pytest.raises(KeyboardInterrupt):
        br.price_segments(data, "line", build, out=tmp_path, workers=1, **QUICK)
    resumed = br.price_segments(data, "line", build, out=tmp_path, workers=1, **QUICK)
    assert fitted[4:] == ["line 03", "line 04"]
    assert resumed.results.equals(expected.results) and resumed.parameters.equals(expected.parameters)
    data.loc[45, "loss"] += 1
    br.price_segments(data, "line", build, out=tmp_path, workers=1, **QUICK)
    assert fitted[6:] == ["line 01"]


@pytest.fixture
def start(tmp_path):
    """Start a real scheduler or worker, on loopback only, after running `first` in its process."""
    processes = []

    def run(role, first=""):
        flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        flags += ["--port", "0"] if role == "scheduler" else ["--nthreads", "1", "--no-nanny"]
        code = f"import sys; {first or 'pass'}; from dask.__main__ import main; main()"
        command = [sys.executable, "-c", code, role, *flags, "--scheduler-file", str(tmp_path / "scheduler.json")]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        return processes[-1]

    yield run
    for process in processes:
        process.kill()
        process.wait()


def connect(tmp_path, workers):
    from distributed import Client

    client = Client(scheduler_file=tmp_path / "scheduler.json", timeout=120, set_as_default=False)
    client.wait_for_workers(workers, timeout=120)
    return client


@pytest.fixture
def cluster(start, tmp_path):
    start("scheduler")
    workers = [start("worker"), start("worker")]
    with connect(tmp_path, 2) as client:
        yield client, workers


ABSENT, OTHER = "sys.modules['bayesrisk'] = None", "import bayesrisk; bayesrisk.__version__ = '0.0.1'"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheduler", "worker", "words"),
    [
        ("", ABSENT, "A worker .* there none"),
        ("", OTHER, "A worker .* there 0.0.1"),
        (ABSENT, "", "The scheduler does not"),
    ],
)
def test_a_cluster_with_other_code_is_refused_on_connecting(cli, start, tmp_path, scheduler, worker, words):
    start("scheduler", scheduler), start("worker"), start("worker", worker)
    book(4).to_csv(tmp_path / "book.csv", index=False)
    with connect(tmp_path, 2) as client:
        address = client.scheduler.address
    status, _, err = cli("price", tmp_path / "book.csv", "--by", "line", "--reference-only", "--scheduler", address)
    assert status == 2 and re.search(words, err) and len(err.splitlines()) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("victim", "words"), [(0, "connection to the scheduler"), (1, "has no workers")])
def test_losing_the_cluster_is_one_message_and_the_book_resumes(start, tmp_path, monkeypatch, victim, words):
    monkeypatch.setattr(parallel, "_NEXT_WORKER_SECONDS", 1)
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 3)
    processes = [start("scheduler"), start("worker")]
    book(30).to_csv(path := tmp_path / "book.csv", index=False)
    with connect(tmp_path, 1) as client:
        options = {"reference_only": True, "out": tmp_path / "out", "scheduler": client.scheduler.address}
    with pytest.raises(br.InputError, match=f"{words}.*Finished segments are kept"):
        br.run(recipe(path), **options, progress=lambda _, share: share and share > 0.1 and processes[victim].kill())
    resumed = br.run(recipe(path), **options | {"scheduler": None})
    assert int(resumed.notes[0].split()[0]) >= 4 and resumed.results.segment.nunique() == 30


@pytest.mark.slow
def test_dask_gives_the_local_numbers_even_when_a_worker_is_killed(cluster, tmp_path, danish_fit):
    (client, workers), path = cluster, tmp_path / "book.csv"
    book(12).to_csv(path, index=False)
    local = br.run(recipe(path), workers=1).results
    assert br.run(recipe(path), scheduler=client.scheduler.address).results.equals(local)

    killed_at = []

    def kill_midway(_stage, share):
        if share and share >= 0.25 and not killed_at:
            time.sleep(0.05)
            workers[0].kill()
            killed_at.append(share)

    assert br.run(recipe(path), scheduler=client.scheduler.address, progress=kill_midway).results.equals(local)
    assert killed_at[0] < 0.5 and len(client.nthreads()) == 1


def test_another_distortion_is_not_taken_for_a_finished_one(tmp_path):
    def premium(power):
        own = [br.Distortion(lambda s: s**power)]
        return br.price_segments(
            book(1), "line", build, reference_only=True, out=tmp_path, premiums=own
        ).results.reference.iloc[-1]

    premiums = [premium(power) for power in (0.9, 0.8, 0.7, 0.6)]
    assert (np.diff(premiums) > 0).all()
