"""From price histograms to each segment's distribution of the highest outside bid."""

from repbid.forecast.landscape.fit import fit_landscapes
from repbid.forecast.landscape.result import Landscapes

__all__ = ["Landscapes", "fit_landscapes"]
