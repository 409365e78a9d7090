"""World cities from GeoNames (CC BY 4.0; see data/README.md), and facilities at some of them."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_DATA = Path(__file__).parent / "data"


def bundled_facilities() -> Path:
    """A CSV file that `read_facilities` reads with no options."""
    return _DATA / "facilities.csv"


def bundled_cities() -> NDArray[np.float64]:
    """A row of latitude, longitude and population for each city."""
    return np.loadtxt(
        _DATA / "cities.csv", delimiter=",", quotechar='"', skiprows=1, usecols=(1, 2, 3), encoding="utf-8"
    )
