"""The output folder, the compiled cache, a full disk and failing workers: one plain message, and nothing lost."""

import json
import os
import pydoc
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesrisk as br
from bayesrisk import cache
from bayesrisk.report import folder

CLEAN = Path(__file__).parents[1] / "data" / "misread" / "clean.csv"
TWIN = ("--threshold", 10, "--reference-only")


@pytest.fixture(autouse=True)
def quick_report(monkeypatch):
    monkeypatch.setattr(folder, "render_report", lambda result, _: result.title)
    monkeypatch.setattr(folder, "slow_parts", lambda _: {})


def contents(place):
    return {path.name: path.read_bytes() for path in place.iterdir() if path.is_file()}


def command(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "timeout": 300} | options
    return subprocess.run([sys.executable, "-m", "bayesrisk", *map(str, arguments)], **options)


@pytest.mark.parametrize("name", ["claims.csv", "results.csv", "results.json", "report.html", "fit.nc"])
def test_out_never_replaces_a_file_that_no_run_wrote(cli, tmp_path, name):
    (tmp_path / name).write_text('{"files": ["claims.csv"]}')
    status, _, err = cli("price", CLEAN, *TWIN, "--out", tmp_path)
    assert status == 2 and f"{name} would replace your own data" in err
    assert contents(tmp_path) == {name: b'{"files": ["claims.csv"]}'}


def test_an_earlier_runs_files_are_replaced_unless_they_were_changed_or_are_the_input(cli, tmp_path):
    assert cli("price", CLEAN, *TWIN, "--out", tmp_path)[0] == 0
    assert cli("price", CLEAN, *TWIN, "--out", tmp_path, "--title", "second")[0] == 0
    assert (tmp_path / "report.html").read_text() == "second"
    shutil.copy(CLEAN, tmp_path / "claims.csv")
    before = contents(tmp_path)
    for source in (CLEAN, tmp_path / "claims.csv"):
        assert cli("price", source, *TWIN, "--out", tmp_path)[0] == 2 and contents(tmp_path) == before
    assert cli("price", CLEAN, "--kind", "annual", "--time", "Loss", "--reference-only", "--out", tmp_path)[0] == 2
    assert cli("run", "hachemeister", "--reference-only", "--out", tmp_path)[0] == 0
    assert (tmp_path / "claims.csv").read_bytes() == CLEAN.read_bytes()  # not this run's, and no longer the last one's


def test_a_list_of_files_that_was_edited_vouches_for_nothing(cli, tmp_path):
    cli("price", CLEAN, *TWIN, "--out", tmp_path)
    written = (tmp_path / "results.json").read_text()
    without_checksums = {name: value for name, value in json.loads(written).items() if name != "checksums"}
    for edited in (json.dumps(without_checksums), written.replace("clean", "mine")):
        (tmp_path / "results.json").write_text(edited)
        assert cli("price", CLEAN, *TWIN, "--out", tmp_path)[0] == 2


def test_a_posterior_never_becomes_a_twin(cli, danish_fit, tmp_path):
    br.write_report(danish_fit, tmp_path, levels=[])
    saved = (tmp_path / "fit.nc").read_bytes()
    assert cli("price", tmp_path / "fit.nc", "--reference-only", "--out", tmp_path)[0] == 0
    status, _, err = cli("price", CLEAN, *TWIN, "--out", tmp_path)
    assert status == 2 and "holds a posterior" in err and (tmp_path / "fit.nc").read_bytes() == saved


def test_a_book_leaves_no_earlier_fit_beside_its_report(cli, danish, danish_fit, tmp_path):
    danish.assign(line=np.resize(["a", "b"], len(danish))).to_csv(book := tmp_path / "book.csv", index=False)
    for fit, out in ((danish_fit.twin, tmp_path / "twin"), (danish_fit, tmp_path / "posterior")):
        br.write_report(fit, out, levels=[])
        assert cli("price", book, "--by", "line", *TWIN, "--out", out)[0] == 0
        assert not {"fit.nc", "claims.csv"} & set(contents(out))
    assert br.load(out / "earlier-fit.nc").parameters.equals(danish_fit.parameters)


def test_what_arviz_adds_to_a_saved_fit_does_not_damage_it(cli, danish_fit, tmp_path):
    br.write_report(danish_fit, tmp_path, levels=[])
    with az.from_netcdf(tmp_path / "fit.nc") as opened:
        tree = opened.load()
    tree["log_likelihood"] = xr.DataTree(danish_fit.pointwise_log_likelihood().isel(losses_index=slice(2)))
    tree["posterior"]["alpha"] = 1 / tree["posterior"]["shape"]
    tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    assert br.load(tmp_path / "fit.nc").parameters.equals(danish_fit.parameters)
    extended = (tmp_path / "fit.nc").read_bytes()
    assert cli("price", tmp_path / "fit.nc", "--levels", 0.9, "--out", tmp_path)[0] == 0
    assert (tmp_path / "fit.nc").read_bytes() == extended


@pytest.mark.parametrize("moved", [0, 2])
def test_a_killed_run_spoils_nothing_and_the_next_one_works(tmp_path, moved):
    br.run("taiwan-rice", reference_only=True, out=tmp_path)
    before = contents(tmp_path)
    code = f"""if True:
        import itertools, os, pathlib, signal, sys, bayesrisk, bayesrisk.report.folder
        bayesrisk.report.folder.render_report, calls, replace = lambda *_: '', itertools.count(), pathlib.Path.replace
        bayesrisk.report.folder.slow_parts = lambda _: dict()
        pathlib.Path.replace = lambda *a: replace(*a) if next(calls) < {moved} else os.kill(os.getpid(), signal.SIGKILL)
        bayesrisk.run("danish-fire", reference_only=True, out=sys.argv[1])
    """
    assert subprocess.run([sys.executable, "-c", code, tmp_path]).returncode == -signal.SIGKILL
    assert sum(content != before[name] for name, content in contents(tmp_path).items()) == moved
    br.run("taiwan-rice", reference_only=True, out=tmp_path)
    assert contents(tmp_path).keys() == before.keys() == {path.name for path in tmp_path.iterdir()}


def test_a_full_disk_is_one_message_and_keeps_the_earlier_files(danish_fit, tmp_path):
    br.write_report(danish_fit.twin, out := tmp_path / "out")
    before = contents(out)
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (15_000, 15_000))}
    done = command("run", "hachemeister", "--reference-only", "--out", out, **limit)
    assert done.returncode == 2 and done.stderr.splitlines()[-1].startswith("Error: Cannot write into")
    assert "Traceback" not in done.stderr and contents(out) == before and len(list(out.iterdir())) == len(before)

    code = "import sys, bayesrisk as br; br.save(br.run('danish-fire', reference_only=True).fit, sys.argv[1])"
    done = subprocess.run([sys.executable, "-c", code, out / "fit.nc"], capture_output=True, text=True, **limit)
    assert done.returncode == 1 and "InputError: Cannot write" in done.stderr and contents(out) == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [("price", CLEAN, *TWIN, "--json"), ("price", CLEAN, *TWIN), ("list",)])
def test_output_that_cannot_be_written_is_one_message(arguments):
    with open("/dev/full", "w") as full:
        done = command(*arguments, stdout=full)
    assert done.returncode == 2 and done.stderr.count("No space left") == 1 and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["price", "~nobody-at-all/a.csv"], "Cannot open the file"),
        (["price", "x" * 300], "Cannot open the file"),
        (["price", "x" * 300 + ".nc"], "Cannot open the file"),
        (["run", "~nobody-at-all.toml"], "Cannot open the file"),
        (["run", "x" * 300], "Unknown model file"),
        (["run", "danish-fire", "--fit", "x" * 300], "no such file"),
        (["price", CLEAN, "--out", "x" * 300], "too long"),
        (["price", CLEAN, "--layer", "1e308 xs 1e308"], "largest amount"),
        (["price", CLEAN, "--layer", "5 xs 1e40"], "too thin"),
        (["price", CLEAN, "--layer", "5 xs 5", "--liability", "1e308"], "at most 1e+60"),
        (["price", CLEAN, "--layer", "5 xs 5", "--liability", "1e-300"], "at least 1e-60"),
        (["price", CLEAN, "--severity", "loggamma", "--origin", "-1"], "origin"),
        (["price", CLEAN, "--threshold", "a lot"], "threshold = 'a lot'"),
        (["price", CLEAN, *(f"--layer=1 xs {n}" for n in range(10_000))], "10,000 entries; the limit is 200"),
        (["price", CLEAN, "--loss", "x" * 100_000], "There is no column"),
    ],
)
def test_odd_names_and_sizes_are_one_short_message(cli, arguments, words):
    status, out, err = cli(*arguments)
    assert (status, out, len(err.splitlines())) == (2, "", 1) and words in err and len(err) < 2000


def test_names_that_start_with_a_tilde_are_ordinary(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(CLEAN, "~$losses.csv")
    assert cli("price", "~$losses.csv", *TWIN, "--out", "~results")[0] == 0
    assert cli("price", "~results/fit.nc")[0] == 0


def test_a_fault_of_our_own_is_one_message_unless_debugging(cli, monkeypatch):
    monkeypatch.setattr("bayesrisk.workflow.run.priced", lambda *_, **__: 1 / 0)
    status, _, err = cli("price", CLEAN, *TWIN)
    assert status == 1 and "ZeroDivisionError" in err and "Traceback" not in err
    monkeypatch.setenv("BAYESRISK_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        cli("price", CLEAN, *TWIN)


SAMPLE = """if True:
    import sys, bayesrisk as br
    fit = br.FrequencyModel([3, 5], family="binomial", trials=8).sample()
    print(fit.values["probability"].sum(), "pymc" in sys.modules)
"""


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt_and_other_settings_do_not_spoil_it(tmp_path):
    def sample(**settings):
        settings = os.environ | {"BAYESRISK_CACHE": str(tmp_path / "cache"), "HOME": str(tmp_path)} | settings
        done = subprocess.run([sys.executable, "-c", SAMPLE], env=settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    single, compiled = sample(PYTENSOR_FLAGS="floatX=float32")
    assert sample() == [single, compiled] == [single, "True"] and sample() == [single, "False"]
    for path in tmp_path.rglob("*.nb[ci]"):  # ours, and any that PyTensor kept
        whole = path.read_bytes()
        path.write_bytes(whole[: len(whole) // 4] + bytes(4096) + whole[len(whole) // 4 + 4096 :])
    assert [sample(), sample()] == [[single, "True"], [single, "False"]]
    assert sample(HOME="/dev/null/home", BAYESRISK_CACHE="", XDG_CACHE_HOME="") == [single, "True"]


def test_an_entry_is_whole_only_as_it_was_sealed(tmp_path):
    (entry := tmp_path / "entry").mkdir()
    (entry / "code.nbc").write_bytes(b"code")
    assert not cache.is_whole(entry)
    cache.seal(entry)
    assert cache.is_whole(entry)
    (entry / "code.nbc").write_bytes(b"c\0de")
    assert not cache.is_whole(entry)


def test_help_lists_the_crop_tools_without_their_extra():
    code = """if True:
        import pydoc, sys
        sys.modules["sklearn"] = None
        import bayesrisk as br
        assert "ScreeningRegression" in pydoc.render_doc(br.crop)
        br.crop.ScreeningRegression()
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.splitlines()[-1].startswith("bayesrisk.errors.MissingExtraError: This feature needs sklearn")
    assert "ScreeningRegression" in pydoc.render_doc(br.crop)


def test_a_dead_local_worker_is_one_message_and_finished_segments_are_kept(tmp_path):
    class Fatal(br.AnnualModel):
        def mle(self):
            if self.losses.max() > 100:
                os.kill(os.getpid(), signal.SIGKILL)
            return super().mle()

    book = pd.DataFrame({"line": np.repeat(np.arange(100, 140), 3), "loss": np.arange(120.0) + 1})
    with pytest.raises(br.InputError, match=r"worker process died.*kept in"):
        br.price_segments(book, "line", lambda rows: Fatal(rows.loss), reference_only=True, workers=2, out=tmp_path)
    assert len(list((tmp_path / "segments").iterdir())) >= 10
