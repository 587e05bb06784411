"""Made-up logs and contracts, and a run of the real job on them."""

from repbid.demo.data import DAY, generate
from repbid.demo.tour import Demo, run_demo

__all__ = ["DAY", "Demo", "generate", "run_demo"]
