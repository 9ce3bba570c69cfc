"""The choice among an image's best few counts of classes, by their thermodynamic lengths."""

import math
from collections.abc import Iterable

from pyclass.images.image import Image
from pyclass.images.sampling import fit_by_sampling
from pyclass.mixture.mixture import Mixture
from pyclass.search.coupled import length_error

_MOST_COUNTS = 3
# A count that the search puts further behind than so many nits, and so many more a pixel, is not
# sampled. Bethe's estimate errs by more, but much alike for counts that are close.
_REACH, _REACH_PER_PIXEL = 10, 0.005


def best_by_sampling(rivals: Iterable[Mixture], part: Image, image: Image, seed: int) -> Mixture:
    """Choose the best of the search's models of `part`, and fit it to the whole image.

    They are compared on the part, which bounds the time. One displaces a model that the search
    preferred only if it is shorter by more than either length can be trusted.
    """
    ranked = sorted(rivals, key=lambda mixture: mixture.length)
    reach = ranked[0].length + _REACH + _REACH_PER_PIXEL * part.n_rows
    close = [m for m in ranked if m.n_components > 1 and m.length <= reach][:_MOST_COUNTS]
    if len(close) < 2:
        return fit_by_sampling(close[0], image, seed) if close else ranked[0]
    best, *others = (fit_by_sampling(mixture, part, seed) for mixture in close)
    # Couplings by pseudolikelihood are not those of the shortest message. On a map unlike a Potts
    # pattern they lengthen it far beyond the search's figure, and a needless class wins some back.
    misfit = (best.length - close[0].length) / 2
    for other in others:
        error = math.hypot(length_error(other), length_error(best))
        margin = max(error, misfit) if other.n_components > best.n_components else error
        if other.length + margin < best.length:
            best = other
    return best if part is image else fit_by_sampling(best, image, seed)
