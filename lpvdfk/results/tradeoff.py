"""One of the sizes that a design tried."""

from dataclasses import dataclass

from lpvdfk._arrays import Array


@dataclass(frozen=True, eq=False)
class TradeoffPoint:
    """One controller that the design tried. ``design(..., max_terms=n_terms)`` asks for its size.

    Attributes
    ----------
    n_terms : int
    delta : ndarray (inputs,)
        The LP's tolerance that selected the terms, in the inputs' units.
    fit_rms : ndarray (inputs,)
        The RMS error of the fit, in the inputs' units.
    rehearsed_error : float or None
        The worst signal's rehearsed RMS error as a share of its reference's spread; infinite if
        the loop diverged, and None without rehearsal.
    chosen : bool
        Whether this is the result's controller.
    """

    n_terms: int
    delta: Array
    fit_rms: Array
    rehearsed_error: float | None
    chosen: bool
