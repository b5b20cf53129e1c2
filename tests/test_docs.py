"""The documentation's examples run, and its links and quoted output are true."""

import importlib
import pkgutil
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from matplotlib import pyplot

import bayesrisk as br
from bayesrisk import models
from bayesrisk.models.severity.average import Averageable
from bayesrisk.report import folder

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TREATY = ROOT / "docs" / "tutorials" / "treaty.md"
FIRES = {"data": {"dataset": "simulated_fires"}, "cover": [{"layer": "3m xs 2m"}]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def name_of(page):
    return str(page.relative_to(ROOT).with_suffix(""))


def commands(page):
    """The arguments of each `bayesrisk` command. The one that needs a Dask cluster has its own test."""
    lines = (line for block in blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines())
    words = (shlex.split(line, comments=True) for line in lines if line.startswith("bayesrisk "))
    return [own[1:] for own in words if "--scheduler" not in own]


def assert_shows(printed, quoted):
    """Sampled figures differ a little between processors, and the words not at all."""
    number = r"(\d[\d,]*\.?\d*)(m?)"

    def parts(text):
        text = " ".join(text.replace("─", "").split())
        figures = [float(digits.replace(",", "")) * 1e6 ** len(unit) for digits, unit in re.findall(number, text)]
        return re.sub(number, "#", text), figures

    (words, figures), (all_words, all_figures) = parts(quoted), parts(printed)
    first = all_words[: all_words.index(words)].count("#")
    assert len(figures) > 8 and all_figures[first : first + len(figures)] == pytest.approx(figures, rel=0.1)


@pytest.fixture
def readers_files(danish, tmp_path, monkeypatch):
    """The tables that the examples take the reader to have."""
    monkeypatch.chdir(tmp_path)
    danish[["date", "loss"]].to_excel("losses.xlsx", index=False)
    part = (danish.building > danish.contents).map({True: "building", False: "contents"})
    danish[["date", "loss"]].assign(floor=1, line=part).to_csv("book.csv", index=False)
    shutil.copy("book.csv", "losses.csv")
    br.load_dataset("simulated_cedants").to_csv("cedants.csv", index=False)
    br.load_dataset("simulated_storms")[["mean", "rate"]].to_csv("events.csv", index=False)
    monkeypatch.setattr(folder, "slow_parts", lambda _: {})  # the plots have tests of their own


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page) and page != TREATY], ids=name_of)
def test_commands_run(page, cli, readers_files):
    for arguments in commands(page):
        # The other pages' models are sampled in their own tests. Sampling these again would take a quarter of an hour.
        status, _, err = cli(*arguments, *["--reference-only"] * (page != PAGES[0]))
        assert status == 0, err


@pytest.mark.slow
def test_the_dask_example_runs_as_written_but_for_its_ports(cli, readers_files):
    script = blocks(ROOT / "docs" / "validation.md", "sh")[1]
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        free = {"8786": first.getsockname()[1], "8787": second.getsockname()[1]}
    *servers, command = map(shlex.split, re.sub("878[67]", lambda port: str(free[port[0]]), script).splitlines())
    started = [subprocess.Popen([sys.executable, "-m", *words[:-1]], stderr=subprocess.DEVNULL) for words in servers]
    try:
        status, out, err = cli(*command[1:])
    finally:
        for process in reversed(started):
            process.terminate()
            process.wait()
    assert status == 0 and "building" in out and "contents" in out, err


def test_the_model_files_of_the_manual_run(readers_files):
    whole, blend = (tomllib.loads(blocks(ROOT / "docs" / name, "toml")[0]) for name in ("input.md", "views.md"))
    whole["model"]["drift"] = False
    assert br.run(whole, reference_only=True).quote.get("mean", cover="xl").reference == pytest.approx(17.02, abs=0.01)
    shutil.copy(ROOT / "models" / "risk-profile.toml", ".")
    assert "blend" in {one.name for one in br.run(blend | FIRES, reference_only=True).exhibits}


@pytest.mark.slow
def test_the_first_tutorial_takes_a_messy_workbook_to_a_report(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(TREATY.with_name("submission.xlsx"), ".")
    draft, price, again = commands(TREATY)
    assert "To settle: Column 'Date Reported'" in cli(*draft)[1] and Path("submission.toml").exists()
    Path("submission.toml").write_text(blocks(TREATY, "toml")[0], encoding="utf-8")
    assert_shows(cli(*price)[1], blocks(TREATY, "text")[0])
    assert "from the burning cost to the price" in Path("out/report.html").read_text(encoding="utf-8")
    assert "5m xs 5m" in cli(*again)[1]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name_of)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": __name__}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), scope)
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.S)
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_shows_the_demos_real_output(cli):
    assert_shows(cli("run", "danish-fire")[1], blocks(PAGES[0], "text")[0])


def descendants(cls):
    for child in cls.__subclasses__():
        yield child
        yield from descendants(child)


def test_the_architecture_page_lists_every_hook_and_no_other():
    for module in pkgutil.walk_packages(models.__path__, "bayesrisk.models."):
        importlib.import_module(module.name)
    own = [cls for cls in descendants(br.Model) if cls.__module__.startswith("bayesrisk.")]
    defined = {name for cls in own for base in cls.__mro__ if base not in br.Model.__mro__ for name in vars(base)}
    hooks = {name for name in defined & set(dir(br.Model)) if not name.startswith(("__", "_abc"))}
    hooks |= Averageable.__abstractmethods__
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page[page.index("## The contract") : page.index("## The event model")]
    listed = {name for cell in re.findall(r"^\| (`.*?) \|", table, re.M) for name in re.findall(r"`(\w+)`", cell)}
    assert listed == hooks
