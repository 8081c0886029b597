"""The triangular law measures each tail from its own end, to keep its digits."""

import numpy as np

from presorted_worker.distributions.numerics.continuous import Curves, from_parameters
from presorted_worker.sampling.compiled import Floats


@from_parameters
def triangular(left: float, mode: float, right: float) -> Curves:
    width = right - left
    rise, fall = (mode - left) / width, (right - mode) / width

    # Both measure from one end, in widths. `near` is the distance from that end to the mode.
    def distance(p: Floats, near: float, far: float) -> Floats:
        beyond = (near + p * far) / (1 + np.sqrt((1 - p) * far))
        return np.where(p <= near, np.sqrt(p * near), beyond)

    def tail(z: Floats, near: float, far: float) -> Floats:
        beyond = near + (z - near) * (1 - z + far) / far if far else 1.0
        return np.where(z < near, z * z / near, beyond)

    return Curves(
        ppf=lambda p: left + width * distance(p, rise, fall),
        isf=lambda q: right - width * distance(q, fall, rise),
        cdf=lambda x: tail((x - left) / width, rise, fall),
        sf=lambda x: tail((right - x) / width, fall, rise),
        pdf=lambda x: (
            np.interp(x, [left, mode], [0, 2]) * (x <= mode) / width
            + np.interp(x, [mode, right], [2, 0]) * (x > mode) / width
        ),
        support=(left, right),
        breaks=np.array([mode]),
    )
