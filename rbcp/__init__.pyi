from .data.scenarios import Scenarios as Scenarios
from .decomposition import decompose as decompose
from .errors import DataWarning as DataWarning
from .errors import Error as Error
from .errors import InfeasibleError as InfeasibleError
from .errors import InputError as InputError
from .errors import NoSolutionError as NoSolutionError
from .errors import NotConvergedError as NotConvergedError
from .progress import Iteration as Iteration
from .progress import Status as Status
from .result import Decomposition as Decomposition
from .result import Result as Result
from .risk.deviations import GiniMeanDifference as GiniMeanDifference
from .risk.deviations import LowerPartialMoment as LowerPartialMoment
from .risk.deviations import MeanAbsoluteDeviation as MeanAbsoluteDeviation
from .risk.deviations import SemiDeviation as SemiDeviation
from .risk.distortion import Distortion as Distortion
from .risk.distortion import DualPowerDistortion as DualPowerDistortion
from .risk.distortion import PowerDistortion as PowerDistortion
from .risk.distortion import WangDistortion as WangDistortion
from .risk.evar import EVaR as EVaR
from .risk.measure import RiskMeasure as RiskMeasure
from .risk.shortfall import ExpectedShortfall as ExpectedShortfall
from .risk.shortfall import WorstCase as WorstCase
from .solving import solve as solve

__version__: str
