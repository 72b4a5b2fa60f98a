"""``lpvdfk plugins``."""

import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lpvdfk.extension.discovery import Offer

_INDENT = " " * 15


def plugins() -> None:
    """List the bases and solvers that are installed, with their options."""
    from lpvdfk.extension import discovery

    with warnings.catch_warnings(action="ignore"):  # the list below says it better
        failures = discovery.failures()
    for kind in discovery.CONTRACTS:
        print(f"{kind.capitalize()}:")
        for claimants in discovery.offers(kind).values():
            for offer in claimants:
                print(_entry(offer, is_contested=len(claimants) > 1))
    if failures:
        print("Failed to load:")
        for failure in failures:
            print(f"  {failure.plugin}: {failure.error}")
    print(
        'Options follow the name, and bases join: --basis "gaussian:count=20+polynomial:degree=2"'
    )


def _entry(offer: "Offer", is_contested: bool) -> str:
    from lpvdfk.extension.naming import option_defaults

    summary = (offer.make.__doc__ or "").strip().partition("\n")[0]
    options = [
        f"{name}={default}" if _is_shown(default) else name
        for name, default in option_defaults(offer.make).items()
    ]
    lines = [f"  {offer.name:<12} {summary}".rstrip()]
    if options:
        lines.append(f"options: {', '.join(options)}")
    if is_contested:
        lines.append(f"from {offer.plugin}; unusable, as another plugin claims this name too")
    elif not offer.plugin.endswith("(package lpvdfk)"):
        lines.append(f"from {offer.plugin}")
    return f"\n{_INDENT}".join(lines)


def _is_shown(default: object) -> bool:
    return isinstance(default, int | float | str) and default != ""
