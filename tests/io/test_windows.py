"""What Windows does to paths, open files and folders, as far as another system can show it."""

import os
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import bayesrisk as br
from bayesrisk.report import folder

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("path", [r"C:\Users\ann\losses.xlsx", r"D:\data\losses.csv", r"C:\temp\new.csv"])
def test_backslashes_in_a_model_file(tmp_path, path):
    (tmp_path / "m.toml").write_text(f'[data]\nfile = "{path}"\n\n[model]\nthreshold = 1\n')
    with pytest.raises(br.InputError, match=r"backslash.*forward slashes"):
        br.run(tmp_path / "m.toml", reference_only=True)


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "render_report", lambda result, _: str(result.results))
    monkeypatch.setattr(folder, "slow_parts", lambda _: {})
    return lambda name: br.run(name, reference_only=True, out=tmp_path)


def contents(place):
    return {path.name: path.read_bytes() for path in place.iterdir()}


@pytest.mark.parametrize("held", ["results.xlsx", "results.json", "exceedance.csv"])
def test_a_file_that_is_open_leaves_the_folder_as_it_was(write, tmp_path, monkeypatch, held):
    write("danish-fire")
    before, replace = contents(tmp_path), Path.replace

    def refusing(source, target):
        if tmp_path / held in (source, target):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refusing)
        with pytest.raises(br.InputError, match=f"{held}.*Close that file"):
            write("hachemeister")
    assert contents(tmp_path) == before
    write("hachemeister")
    assert contents(tmp_path)["results.csv"] != before["results.csv"]


def test_files_are_made_in_a_plain_folder(write, monkeypatch):
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777, **more: modes.append(mode) or mkdir(path, mode, **more))
    write("hachemeister")
    assert set(modes) == {0o777}  # Windows takes 0o700 to mean that only the owner may open what is made there


@pytest.mark.parametrize(
    ("system", "machine", "held_back"),
    [("darwin", "x86_64", True), ("darwin", "arm64", False), ("win32", "AMD64", False), ("linux", "x86_64", False)],
)
def test_only_intel_macs_are_held_back(system, machine, held_back):
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line.startswith("llvmlite")]
    here = {"sys_platform": system, "platform_machine": machine}
    (pin,) = (pin for pin in map(Requirement, lines) if not pin.marker or pin.marker.evaluate(here))
    assert ("0.45.1" in pin.specifier) == held_back


def test_a_checkout_keeps_its_line_ends_and_typer_suits_click():
    assert "* text=auto eol=lf" in (ROOT / ".gitattributes").read_text()
    needs = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    assert "0.25.1" not in next(need for need in needs if need.name == "typer").specifier
