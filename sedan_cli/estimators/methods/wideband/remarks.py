"""What the spectrum shows that the count leaves out."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.frames import Framing

OUTSIDE_THE_BAND = 0.9
# A tone stands so many times above the bins around it. Beside counted sources it must be sharper than a voice's
# harmonics, and hold most of the power.
AROUND, PROMINENT, SHARP = 15, 6.0, 100.0


def mean_spectrum(samples: Array, framing: Framing) -> Array:
    """The power in every bin up to half the sample rate."""
    whole = framing._replace(bins=range(framing.hop))
    return (np.abs(whole.spectra(samples[:2])) ** 2).mean(axis=(0, 1))


def band_remarks(power: Array, framing: Framing) -> Iterator[str]:
    if not framing.is_chosen and power[framing.bins.stop :].sum() > OUTSIDE_THE_BAND * power.sum():
        yield f"most of the power lies above the {framing.hertz(framing.bins[-1]):.0f} Hz that were used; see --band"


def tone_remarks(power: Array, framing: Framing, count: int) -> Iterator[str]:
    """A tone has a phase, but no delay, so it cannot be counted here."""
    around = np.median(sliding_window_view(np.pad(power, AROUND, "reflect"), 2 * AROUND + 1), axis=1)
    stands_out = power > (SHARP if count else PROMINENT) * around + 1e-9 * power.max()
    stands_out[: framing.bins.start] = False
    if framing.is_chosen:
        stands_out[framing.bins.stop :] = False
    if stands_out.any() and (not count or power[stands_out].sum() > power.sum() / 2):
        hertz = f"{framing.hertz(int((power * stands_out).argmax())):.0f}"
        yield (
            f"there is a tone or narrow band near {hertz} Hz, and only broadband sources are counted; "
            f"--frequency {hertz} counts the sources there, and --analytic those of all narrow bands"
        )
