"""`design` and `algorithm1`: the inverse's regression, the tuning search and the result."""

from lpvdfk.results.tradeoff import TradeoffPoint
from lpvdfk.robustness.margins import Margins
from lpvdfk.robustness.operating_points import OperatingPoint
from lpvdfk.robustness.rehearsal import Rehearsal
from lpvdfk.synthesis.tradeoff import Tradeoff

__all__ = ["Margins", "OperatingPoint", "Rehearsal", "Tradeoff", "TradeoffPoint"]
