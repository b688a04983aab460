"""The best map that can be made without being told anything."""

from collections.abc import Sequence
from os import PathLike

import pandas as pd

from gpukrige.checks import truth
from gpukrige.engine.devices import Arithmetic, DeviceName
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, warn
from gpukrige.methods.arguments import MapLike, Settings
from gpukrige.methods.data import Data, measured
from gpukrige.methods.kriging import Kriging
from gpukrige.methods.method import Method
from gpukrige.model.choices import load_choices, model_in_settings, save_choices, suited
from gpukrige.model.model import KRIGING, Model
from gpukrige.model.transforms.catalog import AUTO
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import PolygonSource
from gpukrige.targets.at_samples import ManyCovariates

_MOST_NAMED = 10


class AutoKriging(Kriging):
    """Kriging that chooses its transform, its variogram and its local model, and says why in `explain`.

    It has all the methods of `Kriging`. Its `variogram` is the stationary model of the transformed values,
    which have the mean and the variance of the data.

    Args:
        samples: The data. A stack gives a result for each layer.
        drift: Any number of covariates: names of the samples' columns, rasters by name, or a folder or a file
            of several rasters. Each is used as far as it helps.
        classes: Those of them that are classes. By default the data show it.
        trend, strata, barriers, neighborhood, device, arithmetic: As for `Kriging`.
        choices: A file that `save` wrote, or `store_info(store).settings`. They are used, and none is made.
        keep_suspects: Honour even the values that their neighbours flatly contradict.

    >>> x = np.arange(60.0)
    >>> rain = gk.Samples(x, np.maximum(np.sin(x / 5) + 0.2 * np.cos(x**2), 0) ** 2)
    >>> bool(gk.AutoKriging(rain).predict(x + 0.5).prediction.min() >= 0)
    True
    """

    def __init__(
        self,
        samples: Samples,
        *,
        drift: ManyCovariates = (),
        classes: str | Sequence[str] | None = None,
        trend: int = 0,
        strata: MapLike | None = None,
        neighborhood: Neighborhood | int | None = None,
        choices: str | PathLike[str] | Settings | None = None,
        keep_suspects: bool = False,
        barriers: PolygonSource | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
    ) -> None:
        samples = measured(samples, "AutoKriging")
        path, stored = None, None
        if isinstance(choices, str | PathLike):
            path, stored = choices, load_choices(choices)
        elif choices is not None:
            stored = model_in_settings(choices)
        if classes and samples.kind is not None:
            raise KrigingError(f"Samples with {samples.kind} take no classes as drift. Give them as strata.")
        if samples.kind is None and (stored is None or stored.mean.covariates):
            classes = classes if stored is None else stored.mean.classes
            data = Data.with_covariates(samples, drift, strata, classes)
        else:
            data = Data.of(samples, drift, strata)
        data = data.among(barriers)
        mean = data.mean(trend)
        if stored is not None and path is not None:
            stored = suited(stored, path, data.samples, mean)
        more = {"transforms": (AUTO,), "local": True}
        given = Model(KRIGING, mean, screens=not truth(keep_suspects, "keep_suspects"))
        Method.__init__(self, data, given, neighborhood, stored, device, arithmetic, **more)
        if len(self.suspects):
            warn(_suspects_text(self.suspects, self.samples))

    @property
    def suspects(self) -> pd.DataFrame:
        """The values that were left out and what was `expected` there, by input row and worst first."""
        return self.fitted.suspects

    def save(self, path: str | PathLike[str]) -> None:
        """Write the choices as a versioned JSON file. Given back as `choices`, they make the same map."""
        save_choices(self.fitted.model, path)


def _suspects_text(suspects: pd.DataFrame, samples: Samples) -> str:
    named = []
    for row, each in suspects.head(_MOST_NAMED).iterrows():
        place = ", ".join(f"{each[axis]:.8g}" for axis in "xyz"[: samples.ndim])
        when = "" if samples.times is None else f" on {each[samples.dimension]}".removesuffix(" 00:00:00")
        named.append(f"row {row} ({each['value']:.6g}{when} at {place}, for about {each['expected']:.3g})")
    more = f", and {len(suspects) - len(named):,} more" if len(suspects) > len(named) else ""
    return (
        f"Left out what the neighbours flatly contradict, counting rows of data from 0: "
        f"{', '.join(named)}{more}. The table `suspects` lists all. If they are right, set keep_suspects "
        "(--keep-suspects)."
    )
