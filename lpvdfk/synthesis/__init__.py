"""`design` and `algorithm1`: the inverse's regression, the tuning search and the result."""

from lpvdfk.robustness.margins import Margins
from lpvdfk.robustness.operating_points import OperatingPoint
from lpvdfk.robustness.rehearsal import Rehearsal
from lpvdfk.synthesis.paper.algorithm1 import algorithm1
from lpvdfk.synthesis.recipe import design
from lpvdfk.synthesis.result import DesignResult
from lpvdfk.synthesis.tradeoff import Tradeoff, TradeoffPoint
from lpvdfk.synthesis.tuning import Tuning

__all__ = [
    "DesignResult",
    "Margins",
    "OperatingPoint",
    "Rehearsal",
    "Tradeoff",
    "TradeoffPoint",
    "Tuning",
    "algorithm1",
    "design",
]
