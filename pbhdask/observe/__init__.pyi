from .bounds import write_bound as write_bound
from .detectors import Detector as Detector
