"""What plugins extend: the `Basis` and `Solver` contracts, the registry, and composed bases.

The modules import one way, from the contracts up to the registry. ``basis + "gaussian"`` needs the
registry from inside the contract, so it is handed down here.
"""

from lpvdfk.extension import basis, registry

basis.join_with(registry.join_bases)
