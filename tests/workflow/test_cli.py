import json
import subprocess
import sys

import pytest

from bayesrisk.datasets import dataset_path
from bayesrisk.io.model_file import shipped_model_files

DANISH = dataset_path("danish_fire")
FIELDS = {
    "cover",
    "measure",
    "level",
    "principle",
    "segment",
    "group",
    "reference",
    "lower",
    "median",
    "upper",
    "predictive",
    "share_infinite",
}


def row(document, cover, measure, level=None):
    (found,) = (r for r in document["results"] if (r["cover"], r["measure"], r["level"]) == (cover, measure, level))
    return found


def test_price_prints_the_fixed_json(cli):
    steady = "--threshold", 10, "--no-drift", "--no-small-losses"
    status, out, err = cli("price", DANISH, *steady, "--layer", "50 xs 50", "--json", "--seed", 3)
    document = json.loads(out, parse_constant=pytest.fail)
    assert status == 0 and "Read 2,167 rows" in err and "Sampling" in err
    assert all(set(result) >= FIELDS for result in document["results"])
    assert {result["measure"] for result in document["results"]} == {"mean", "sd", "var", "es", "premium"}
    assert [parameter["name"] for parameter in document["parameters"]] == ["rate", "shape", "scale"]
    var = row(document, "gross", "var", 0.995)
    assert var["reference"] == pytest.approx(868.7, rel=1e-3)
    assert var["lower"] < var["median"] < var["predictive"] < var["upper"]
    assert row(document, "gross", "sd")["upper"] == "inf"
    assert row(document, "xl", "premium")["principle"] == "expected_value"
    assert document["diagnostics"]["divergences"] == 0 and document["sampler"]["seed"] == 3


def test_the_table_says_what_it_counts(cli):
    _, out, _ = cli("run", "danish-fire", "--all")
    for words in (
        "The price for 1991",
        "The 2,058 smaller ones count as listed",
        "xl: 50 xs 50",
        "31.05",
        "16.31",
        "90% band",
        "Predictive",
        "infinite",
    ):
        assert words in out


def test_flags_and_model_files_agree(cli, tmp_path):
    (tmp_path / "losses.csv").write_bytes(DANISH.read_bytes())
    recipe = """
        [data]
        file = "losses.csv"
        period = [1979, 1990]
        truncation = 1
        [model]
        severity = "loglogistic"
        frequency = "negative_binomial"
        [priors]
        shape = { dist = "Gamma", alpha = 2, beta = 1 }
        [[cover]]
        name = "xl"
        layer = "50 xs 50"
        aggregate = "150 xs 5"
        reinstatements = [1.0, 0.5]
        share = 0.9
        [price]
        levels = [0.9, 0.99]
        premiums = [{ principle = "wang", theta = 0.2 }, { principle = "beta", a = 0.9, b = 2 }]
    """
    (tmp_path / "m.toml").write_text(recipe, encoding="utf-16")
    flags = (
        "--period 1979 1990 --truncation 1 --severity loglogistic --frequency negative_binomial --reinstatements 1.0 "
        "0.5 --share 0.9"
    )
    more = [
        "--layer",
        "50 xs 50",
        "--aggregate",
        "150 xs 5",
        "--levels",
        "0.9",
        "0.99",
        "--premium",
        "wang:0.2",
        "--premium",
        "beta(a=0.9, b=2)",
    ]
    by_flags = cli(
        "price", DANISH, *flags.split(), *more, "--prior", "shape=Gamma(alpha=2, beta=1)", "--reference-only", "--json"
    )
    by_file = cli("run", tmp_path / "m.toml", "--reference-only", "--json")
    assert json.loads(by_flags[1])["results"] == json.loads(by_file[1])["results"]
    assert row(json.loads(by_file[1]), "xl", "mean")["median"] is None


@pytest.mark.slow
def test_list_and_every_twin_run_without_pymc():
    code = """if True:
        import contextlib, sys
        from bayesrisk.cli import main
        from bayesrisk.io.model_file import shipped_model_files
        for arguments in (["--help"], ["list"], *(["run", name, "--reference-only"] for name in shipped_model_files())):
            sys.argv[1:] = arguments
            try:
                main()
            except SystemExit as stop:
                assert not stop.code, arguments
        assert not {"pymc", "pytensor", "nutpie"} & set(sys.modules)
    """
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert set(shipped_model_files()) <= {line.split(" ")[0] for line in run.stdout.splitlines()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["price", "absent.csv"], "absent.csv: Cannot open the file"),
        (["price", DANISH, "--loss", "amount"], "no column 'amount'"),
        (["price", DANISH, "--threshold", 300], "danish_fire.csv: 0 losses are above"),
        (["price", DANISH, "--layer", "50x50"], "Cannot read the layer"),
        (
            ["price", DANISH, "--period", 1991, 1999],
            "No row lies in the period, 1991 to 1999: they run from 1980 to 1990",
        ),
        (["price", DANISH, "--levels", "99.5"], "probability"),
        (["price", DANISH, "--premium", "wong(1)"], "Did you mean 'wang'"),
        (["price", DANISH, "--premium", "wang"], "takes theta"),
        (["price", DANISH, "--prior", "tail=Normal(mu=0, sigma=1)"], "Unknown prior name 'tail'"),
        (["price", DANISH, "--out", DANISH], "not a folder"),
        (["run", "danish"], "Did you mean 'danish-fire'"),
        (["run", DANISH], "not valid TOML"),
    ],
)
def test_bad_input_is_one_plain_message(cli, arguments, message):
    status, out, err = cli(*arguments)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ("titel = 'a'", "Unknown key 'titel' in the model file. Did you mean 'title'?"),
        ("[model]\nthreshhold = 10", "Unknown key 'threshhold' in [model]"),
        ("[model]\nthreshold = 'ten'", "In [model], threshold = 'ten'"),
        ("[model]\nkind = 'event'", "Did you mean 'events'"),
        ("[[cover]]\nlimit = 5", "Unknown key 'limit' in [[cover]]"),
        ("[price]\npremiums = [{ principle = 'wang', thta = 1 }]", "takes theta"),
        ("[data]\nperiod = [1980]", "In [data], period"),
    ],
)
def test_a_bad_model_file_names_the_key(cli, tmp_path, recipe, message):
    (tmp_path / "m.toml").write_text(recipe)
    status, _, err = cli("run", tmp_path / "m.toml")
    assert status == 2 and err.startswith("Error: m.toml: ") and message in err
