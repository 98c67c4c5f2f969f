"""The ways in which PBHs merge. An entry here reaches cubes, models, forecasts and limits."""

from pbhdask.channels import capture, early
from pbhdask.channels.channel import CAPTURE_LAW, EARLY_LAW, Channel

CHANNELS = {
    "unperturbed": Channel(early.unperturbed, EARLY_LAW),
    "binary_single": Channel(early.binary_single, EARLY_LAW),
    "capture": Channel(capture.capture, CAPTURE_LAW),
}
