"""Small data sets that ship with the package. NAME.txt beside each NAME.csv gives its credit and terms."""

from pathlib import Path

import pandas as pd

from bayesrisk.errors import require_choice

_FOLDER = Path(__file__).parent


def dataset_path(name: str) -> Path:
    """Where a bundled data set is."""
    require_choice("dataset", name, sorted(path.stem for path in _FOLDER.glob("*.csv")))
    return _FOLDER / f"{name}.csv"


def dataset_credit(name: str) -> str:
    """What the data are, whose they are, and whether they are simulated."""
    return " ".join(dataset_path(name).with_suffix(".txt").read_text(encoding="utf-8").split())


def load_dataset(name: str) -> pd.DataFrame:
    """Load a data set that ships with the package.

    Parameters
    ----------
    name : str
        Such as "danish_fire", "hachemeister" or "us_hurricanes". An unknown name is an error that lists them all.

    Returns
    -------
    DataFrame
        The data. `attrs["credit"]` says what they are, whose they are and whether they are simulated.

    Examples
    --------
    >>> len(load_dataset("danish_fire"))
    2167
    """
    frame = pd.read_csv(dataset_path(name))
    if "date" in frame:
        frame["date"] = pd.to_datetime(frame["date"])
    frame.attrs["credit"] = dataset_credit(name)
    return frame
