import scipy.special
from cupy._array import wrapped

ndtri, inv_boxcox = map(wrapped, (scipy.special.ndtri, scipy.special.inv_boxcox))
