"""From price histograms to each segment's distribution of the highest outside bid."""

from repbid.landscape.fit import fit_landscapes
from repbid.landscape.result import Landscapes

__all__ = ["Landscapes", "fit_landscapes"]
