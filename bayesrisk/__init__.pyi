from . import laws as laws
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import InputError as InputError
from .inference.priors import Prior as Prior
from .models.annual import AnnualModel as AnnualModel
from .models.events import EventModel as EventModel
from .models.frequency import FrequencyModel as FrequencyModel
from .models.severity import SeverityModel as SeverityModel
from .pricing.covers import Cover as Cover
from .pricing.price import price as price
from .pricing.principles import ExpectedValue as ExpectedValue
from .pricing.principles import StandardDeviation as StandardDeviation

__version__: str
from .datasets import load_dataset as load_dataset
from .inference.compare import compare as compare
from .io.storage import load as load
from .io.storage import save as save
from .io.table import read_table as read_table
from .models.credibility import CredibilityModel as CredibilityModel
from .models.dynamics import DynamicsModel as DynamicsModel
from .models.frechet import FrechetTrendModel as FrechetTrendModel
from .models.records import RecordModel as RecordModel
from .models.weather import WeatherModel as WeatherModel
from .models.yields import YieldModel as YieldModel
from .workflow.run import run as run
