"""When H may be applied in single precision.

An error ε in Ha moves a hidden mode by about ε·√(mean S/N × largest S/N) of its prior's width, and ε is about 1e-6.
"""

from almanac._base.checks import one_of

_DEEPEST_FOR_SINGLE = 1e4  # signal-to-noise, of any multipole


def checked_precision(precision: str) -> str:
    return one_of("precision", precision, ("auto", "single", "double"))


def safe_precision(signal_to_noise: float) -> str:
    return "single" if signal_to_noise < _DEEPEST_FOR_SINGLE else "double"


def too_deep_for_single(signal_to_noise: float) -> str | None:
    """The warning for one who insists."""
    if safe_precision(signal_to_noise) == "single":
        return None
    return (
        f'precision is "single", but the signal-to-noise reaches {signal_to_noise:.2g}, and above '
        f'{_DEEPEST_FOR_SINGLE:,.0f} its rounding may bias the result; use precision="auto"'
    )
