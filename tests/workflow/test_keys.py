"""A setting is declared as a model's field and as a key. Its flag, its help and its entries follow from the key."""

import dataclasses
import importlib
import inspect
import json
import re
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import bayesrisk as br
from bayesrisk import cli as commands
from bayesrisk.datasets import dataset_path
from bayesrisk.experience.frames import _ARGUMENTS
from bayesrisk.io import model_file
from bayesrisk.models import FOLDERS
from bayesrisk.models.annual.frechet import FrechetTrendModel
from bayesrisk.models.dynamics.count_times_size import LossCostModel
from bayesrisk.models.kinds import kind_named
from bayesrisk.models.weather.contracts import WeatherBook
from bayesrisk.models.weather.station.terms import TemperatureForm
from bayesrisk.workflow.flags import flags_of
from bayesrisk.workflow.keys import keys_of, sections_of

ROOT = Path(__file__).parents[2]


def schemas():
    modules = [model_file, *(importlib.import_module(f"bayesrisk.models.{name}.keys") for name in FOLDERS.values())]
    classes = {cls for module in modules for cls in vars(module).values() if inspect.isclass(cls)}
    return sorted((cls for cls in classes if issubclass(cls, model_file.Section)), key=lambda cls: cls.__name__)


def fields_of(schema):
    schema.model_rebuild()
    return {field.alias or name: field for name, field in schema.model_fields.items()}


def test_no_two_schemas_share_a_name():
    assert len({schema.__name__ for schema in schemas()}) == len(schemas())


@pytest.mark.parametrize("schema", schemas(), ids=lambda schema: schema.__name__)
def test_the_source_is_read_as_pydantic_reads_it(schema):
    keys, fields = keys_of(schema.__name__), fields_of(schema)
    assert keys.keys() == fields.keys()
    for name, key in keys.items():
        field = fields[name]
        assert key.meaning.endswith("."), name
        assert key.default is None or key.default == field.default, name
        is_union = typing.get_origin(field.annotation) in (typing.Union, type(int | None))
        members = typing.get_args(field.annotation) if is_union else [field.annotation]
        plain = {member.__name__ for member in members if member in (str, int, float, bool)}
        plain |= {type(choice).__name__ for choice in key.choices}
        assert {name.replace("Money", "float") for name in key.types} & {"str", "int", "float", "bool"} == plain, name


@pytest.mark.parametrize("name", FOLDERS)
def test_a_kinds_help_has_each_of_its_keys_that_can_be_typed(cli, name):
    kind, sections = kind_named(name), sections_of(name)
    assert sections["data"].keys() == fields_of(kind.Data).keys()
    assert sections["model"].keys() == fields_of(kind.Settings).keys()
    assert not sections["data"].keys() & sections["model"].keys()
    listed = re.findall(r"^  --(\S+)", cli("price", "--kind", name, "--help")[1], re.M)
    without = {*sections["data"], *sections["model"]} - {flag.replace("-", "_") for flag in listed}
    assert len(listed) == len(set(listed))
    assert without <= {"file", "dataset", "yields", "weather", "thresholds", "restatement", "windows", "contract"}


# Each kind's records, the keys that are spent on the way to them, and the fields that no key sets.
OF_DAILY_WEATHER = {"season", "thresholds", "min_reported"}
RECORDS = {
    "annual": ([br.AnnualModel, FrechetTrendModel], {"covariates_file"}, {"reach", "loss_free"}),
    "credibility": ([br.CredibilityModel], set(), set()),
    "dynamics": (
        [br.DynamicsModel, LossCostModel],
        set(),
        {"process", "lags", "ma_lags", "delay", "outcome", "anchor", "presample", "events", "typical_events"},
    ),
    "events": ([br.EventModel], {"parameters", "covariates_file"}, {"reach"}),
    "index": (
        [br.IndexModel],
        {*OF_DAILY_WEATHER, "index", "on", "station", "tmin", "tmax", "tmean", "precip", "precip_unit"},
        {"series", "label", "unit", "with_gaps"},
    ),
    "joint": ([br.JointModel], set(), set()),
    "weather": (
        [br.WeatherModel, WeatherBook, TemperatureForm],
        {"contract", "metric"},
        {"contracts", "book", "form", "yardsticks", "evidence"},
    ),
    "yield": (
        [br.YieldModel],
        {*OF_DAILY_WEATHER, "windows", "indices", "restatement", "crop", "farm", "area", "approved_yield"},
        {"areas", "approved_yields", "levels", "allow_negative"},
    ),
}


@pytest.mark.parametrize("name", RECORDS)
def test_the_keys_and_the_models_fields_have_the_same_names(name):
    records, spent, without_key = RECORDS[name]
    fields = {field.name for record in records for field in dataclasses.fields(record) if field.init} - {"priors"}
    arguments = {argument for record in records[:1] for argument in inspect.signature(record.from_frame).parameters}
    kind = kind_named(name)
    spellings = {key: {key, *_ARGUMENTS.get(key, ())} for key in (*kind.Data.model_fields, *kind.Settings.model_fields)}
    without_field = {key for key, names in spellings.items() if names.isdisjoint(fields | arguments)}
    assert without_field - model_file.DataSection.model_fields.keys() <= spent
    assert fields.difference(*spellings.values()) <= without_key


def test_a_key_added_to_a_schema_gets_its_flag_its_help_its_entry_and_its_line_in_a_draft(tmp_path):
    shutil.copytree(ROOT / "bayesrisk", tmp_path / "bayesrisk", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(dataset_path("danish_fire"), tmp_path)
    meaning = "The levy on each loss, such as 0.02."
    with (tmp_path / "bayesrisk/models/events/keys.py").open("a", encoding="utf-8") as schemas:
        schemas.write(f"    fire_levy: float | None = None  #: {meaning}\n")
    code = f"""if True:
        import sys
        from bayesrisk import cli
        sys.path.append({str(ROOT / "docs")!r})
        import reference
        print(reference.keys())
        cli._run = lambda content, *_, **__: print(content["model"])
        for words in ("price --help", "price danish_fire.csv --fire-levy 0.5", "init danish_fire.csv"):
            cli.app(words.split(), standalone_mode=False)
    """
    run = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", code], cwd=tmp_path, capture_output=True, encoding="utf-8"
    )
    assert run.returncode == 0, run.stderr
    assert re.search(rf"--fire-levy NUMBER +{meaning}", run.stdout)
    assert "{'fire_levy': 0.5}" in run.stdout
    assert f"| `fire_levy` | number |  | {meaning} |" in run.stdout
    assert "# The levy on each loss.\n# fire_levy = 0.02\n" in (tmp_path / "danish_fire.toml").read_text("utf-8")


def test_help_imports_no_schema_and_no_numerical_library():
    code = """if True:
        import sys
        from bayesrisk.cli import app
        app(["price", "--help"], standalone_mode=False)
        assert not {"numpy", "bayesrisk.io.model_file"} & set(sys.modules)
    """
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True)
    assert run.returncode == 0, run.stderr


@pytest.fixture
def content_of(cli, monkeypatch):
    """The model file that some flags describe."""

    def parse(*flags):
        described = []
        monkeypatch.setattr(commands, "_run", lambda content, *_, **__: described.append(content))
        status, _, err = cli("price", "losses.csv", *flags)
        assert status == 0, err
        return described[0]

    return parse


@pytest.mark.parametrize(
    ("flags", "section", "expected"),
    [
        ("--maximum-loss 2.5m --no-drift --trials 0", "model", {"maximum_loss": 2.5e6, "drift": False, "trials": 0}),
        ("--truncation floor --limit 1m --claim false", "data", {"truncation": "floor", "limit": 1e6, "claim": False}),
        ("--next-limit 1m=0.6,2m=0.4 --index a=b", "data", {"next_limit": {"1m": 0.6, "2m": 0.4}, "index": "a=b"}),
        ("--period 1980 1990 --unobserved 1983,1984", "data", {"period": [1980, 1990], "unobserved": [1983, 1984]}),
        ("--kind annual --no-trend", "model", {"trend": False}),
        ("--trend flexible --kind=yield", "model", {"trend": "flexible"}),
        ("--kind yield --yield t/ha", "data", {"yield": "t/ha"}),
        ("--kind index --index Psum --limit 1m", "model", {"index": "Psum", "limit": 1e6}),
        ("--kind index --precip-unit inches", "data", {"precip_unit": "inches"}),
    ],
)
def test_a_flag_is_read_as_the_key_of_the_kind_named(content_of, flags, section, expected):
    assert content_of(*flags.split())[section].items() >= expected.items()


@pytest.mark.parametrize("name", FOLDERS)
def test_the_tables_in_the_help_can_be_typed_as_shown(content_of, name):
    for flag in flags_of([name]).values():
        if flag.takes_table and flag.section != "cover":
            content = content_of("--kind", name, flag.option, flag.example.strip('"'))
            assert len(content[flag.section][flag.key.name]) == flag.example.count("=")


def test_an_index_cover_is_priced_from_flags_as_from_its_model_file(cli):
    recipe = model_file.read_toml(model_file.shipped_model_files()["drought-index"])
    recipe["data"].pop("yields", None)
    recipe["model"].pop("bad_year", None)
    recipe = {"data": recipe["data"], "model": recipe["model"] | {"on": "east"}}
    keys = recipe["data"] | recipe["model"]
    flags = [dataset_path(keys.pop("dataset")), "--season", *keys.pop("season")]
    for key, value in keys.items():
        flags += ["--" + key.replace("_", "-"), value]
    status, out, err = cli("price", *flags, "--reference-only", "--json")
    assert status == 0, err
    assert json.loads(out)["results"][0]["reference"] == br.run(recipe, reference_only=True).results.reference[0]
