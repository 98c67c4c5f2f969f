# The public names. Editors read this list, and so does `__init__.py`, which needs it relative.

from .api.fitting import fit as fit
from .api.fitting import fit_likelihood as fit_likelihood
from .api.graphs import open_population as open_population
from .api.graphs import task_graph as task_graph
from .api.importing import import_population as import_population
from .api.orbits import evolve as evolve
from .api.orbits import merger_time as merger_time
from .api.rate_model import RateModel as RateModel
from .api.results import open_catalog as open_catalog
from .api.results import open_mergers as open_mergers
from .api.results import open_rates as open_rates
from .api.runner import run as run
from .api.scatter import scatter as scatter
from .api.spectrum import Spectrum as Spectrum
from .api.tracing import trace as trace
from .errors import InputError as InputError
from .errors import PbhdaskError as PbhdaskError
from .errors import RangeWarning as RangeWarning
from .errors import RunError as RunError
from .study.custom import Physics as Physics
from .study.load import load_study as load_study
from .study.model import Study as Study
from .version import __version__ as __version__
