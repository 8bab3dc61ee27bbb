"""The radial basis function surface of Regis and Shoemaker (2007)."""

import numpy as np
from scipy.interpolate import RBFInterpolator

from optimizers.protocol import Floats


class ThinPlateSpline:
    """An interpolating thin-plate spline with a linear tail."""

    def fit(self, points: Floats, means: Floats, variances: Floats) -> None:
        """Interpolate the means. The variances are ignored: only kriging has a use for them."""
        distinct, distinct_row = np.unique(points, axis=0, return_inverse=True)
        if len(distinct) < len(points):
            # Earlier observations may repeat a point, and no spline passes through both values.
            points = distinct
            sums = np.bincount(distinct_row, weights=means)
            means = sums / np.bincount(distinct_row)
        # A few very large values would make the spline swing everywhere else. Only low values
        # matter to the search, so the upper half is cut down to the median.
        capped = np.minimum(means, np.median(means))
        self._spline = RBFInterpolator(points, capped, kernel="thin_plate_spline", degree=1)

    def predict(self, points: Floats) -> Floats:
        return np.asarray(self._spline(points), np.float64)
