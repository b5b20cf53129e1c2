import os
from pathlib import Path

# Two test workers on two cores gain nothing from BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pandas as pd
import pytest
from hypothesis import settings

import bayesrisk as br

settings.register_profile("quick", max_examples=30, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

EXTERNAL = Path(os.environ.get("BAYESRISK_DATA") or Path(__file__).parents[2] / "shared" / "data" / "external")


@pytest.fixture(scope="session")
def external():
    """Read a data set that may not be redistributed, or skip the test where it is absent."""

    def read(name, **options):
        if not (path := EXTERNAL / f"{name}.csv").exists():
            pytest.skip(f"{path.name} is not available")
        return pd.read_csv(path, **options)

    return read


@pytest.fixture(scope="session")
def danish():
    return br.load_dataset("danish_fire")


@pytest.fixture(scope="session")
def danish_model(danish):
    """Lai and Wu's steady model of the exceedances, for which there are published figures."""
    return br.EventModel(danish.loss, danish.date, threshold=10, period=(1980, 1990), drift=False, small_losses=False)


@pytest.fixture(scope="session")
def danish_fit(danish_model):
    return danish_model.sample()


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process; return its exit status, output and errors."""
    from bayesrisk.cli import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["bayesrisk", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run
