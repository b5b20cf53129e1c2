import gc
import os
import subprocess
import sys

import pytest

import bayesrisk as br
from bayesrisk import cli
from bayesrisk.report import forks
from bayesrisk.report.html import render_report, slow_parts

linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(forks, "thread_count", lambda: 2)


@linux
def test_jobs_run_in_forks_and_come_back_in_order(two_cores):
    places, pids = zip(*forks.in_forks([lambda n=n: (n, os.getpid()) for n in range(5)]), strict=True)
    assert places == tuple(range(5)) and os.getpid() not in pids


@linux
def test_the_parent_finishes_what_a_dead_fork_left(two_cores):
    parent = os.getpid()
    jobs = [lambda: 0, lambda: 1 if os.getpid() == parent else os._exit(9), lambda: 2]
    assert list(forks.in_forks(jobs)) == [0, 1, 2]


@linux
def test_a_fork_leaves_its_parents_garbage_alone(two_cores):
    """A finished sampler, for one, would wait there for threads that only the parent has."""
    freed = []

    class Garbage:
        def __del__(self):
            freed.append(os.getpid())

    garbage = Garbage()
    garbage.itself = garbage
    gc.collect()  # now only a full collection looks at it
    del garbage
    assert list(forks.in_forks([lambda: (gc.collect(), os.getpid() in freed)[1]] * 2)) == [False, False]
    gc.collect()
    assert freed == [os.getpid()]


def test_a_jobs_error_reaches_the_caller(two_cores):
    with pytest.raises(br.InputError, match="layer"):
        list(forks.in_forks([lambda: 0, lambda: br.Cover("no layer")]))


@linux
def test_forks_end_with_a_killed_parent():
    code = """
import os, time
from bayesrisk.report import forks
forks.thread_count, parent = lambda: 2, os.getpid()
list(forks.in_forks([lambda: time.sleep(600), lambda: os.kill(parent, 9)]))
"""
    # This waits until every process that holds the output has ended.
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60, check=False).returncode == -9


def test_the_report_is_the_same_in_forks_and_shows_its_progress(monkeypatch):
    result, pages, seen = br.run("hachemeister", reference_only=True), [], []
    for count in (1, 2):
        monkeypatch.setattr(forks, "thread_count", lambda count=count: count)
        pages.append(render_report(result, forks.made(slow_parts(result), lambda *report: seen.append(report))))
    assert pages[0] == pages[1] and pages[0].count("<img") > 1
    stages, shares = zip(*seen[: len(seen) // 2], strict=True)
    assert set(stages) == {"Writing the report"} and sorted(set(shares)) == list(shares) and shares[-1] == 1


def test_a_log_gets_each_stage_once_and_the_shares_of_a_slow_one(monkeypatch, capsys):
    report = cli._progress_lines()
    for seconds, *step in [(0, "A", 0), (1, "A", 0.5), (3, "A", 0.6), (9, "A", 0.65), (9, "B", None), (20, "B", None)]:
        monkeypatch.setattr(cli, "monotonic", lambda seconds=seconds: seconds)
        report(*step)
    assert capsys.readouterr().err.splitlines() == ["A...", "A... 60%", "B..."]
