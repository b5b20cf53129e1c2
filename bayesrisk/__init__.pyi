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
