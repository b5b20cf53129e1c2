"""The documentation's examples run, and its links and quoted output are true."""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": __name__}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), scope)
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.S)
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_shows_the_demos_real_output(cli):
    """Reference figures must match exactly. Sampled ones differ a little between processors."""
    printed = cli(*shlex.split("run danish-fire"))[1]
    printed = {
        cells[0]: cells[1:]
        for line in printed[printed.index("xl: 50") : printed.index("Burning cost")].splitlines()
        if (cells := re.split(r"\s{2,}| to ", line))
    }
    quoted = [
        re.split(r"\s{2,}| to ", line)
        for line in blocks(PAGES[0], "text")[0].splitlines()
        if re.match(r"Expected|Premium|VaR|ES", line)
    ]
    assert len(quoted) >= 4
    for label, reference, *sampled in quoted:
        assert printed[label][0] == reference
        assert list(map(float, printed[label][1:-1])) == pytest.approx(list(map(float, sampled[:-1])), rel=0.08)
