"""From merger rates to what a detector sees. Most of it is reached through `cube.pbh`."""

from pbhdask.observe.detectors import Detector
from pbhdask.observe.limit import write_bound

__all__ = ["Detector", "write_bound"]
