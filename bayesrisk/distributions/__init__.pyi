from .erlang import ErlangMixture as ErlangMixture
from .frechet import Frechet as Frechet
from .generalised import GEV as GEV
from .generalised import GPD as GPD
