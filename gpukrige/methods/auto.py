"""The best map that can be made without being told anything."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, notice
from gpukrige.methods.choosing.choices import load_choices, save_choices
from gpukrige.methods.choosing.choose import Wishes, choose, choose_again
from gpukrige.methods.kriging import Kriging
from gpukrige.methods.pipeline.arguments import Arithmetic, DeviceName, Drift, MapLike
from gpukrige.methods.pipeline.neighborhoods import as_neighborhood
from gpukrige.methods.uncertainty.catalog import AUTO
from gpukrige.space.crs import crs_text
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import PathLike


class AutoKriging(Kriging):
    """Kriging that chooses its transform, its variogram and its local model, and says why in `explain`.

    It has all the methods of `Kriging`. Its `variogram` is the stationary model of the transformed values,
    which have the mean and the variance of the data.

    Args:
        samples: The data. A stack gives a result for each layer.
        drift, trend, strata, neighborhood, device, arithmetic: As for `Kriging`.
        choices: A file that `save` wrote, or `store_info(store).settings`. They are used, and none is made.

    >>> x = np.arange(60.0)
    >>> rain = gk.Samples(x, np.maximum(np.sin(x / 5) + 0.2 * np.cos(x**2), 0) ** 2)
    >>> bool(gk.AutoKriging(rain).predict(x + 0.5).prediction.min() >= 0)
    True
    """

    def __init__(
        self,
        samples: Samples,
        *,
        drift: Drift = (),
        trend: int = 0,
        strata: MapLike | None = None,
        neighborhood: Neighborhood | int | None = None,
        choices: PathLike | Mapping[str, object] | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
    ) -> None:
        options = self._pose(samples, None, trend, drift, strata, device, arithmetic)
        neighborhood = as_neighborhood(neighborhood)
        options |= {"neighborhood": neighborhood, "choices": choices}
        wishes = Wishes(neighborhood=neighborhood, transform=AUTO, local=True)
        if choices is None:
            made = choose(self._problem, wishes)
        elif isinstance(choices, Mapping):
            made = choose_again(self._problem, wishes, choices)
        else:
            made = load_choices(choices, self._problem.samples, self._setting)
            made = replace(made, neighborhood=neighborhood or made.neighborhood)
            notice(f"The choices in {choices} are used.")
        self._adopt(made, options)

    def save(self, path: PathLike) -> None:
        """Write the choices as a versioned JSON file. Given back as `choices`, they make the same map."""
        save_choices(self._choices, self.samples, self._setting, path)

    @property
    def _wishes(self) -> Wishes:
        return Wishes(neighborhood=self._provenance.options["neighborhood"], transform=AUTO, local=True)

    @property
    def _setting(self) -> dict[str, object]:
        """What the choices depend on, besides the samples."""
        problem = self._problem
        return {"dimensions": problem.samples.ndim, "trend": problem.trend, "drift": list(problem.drift)}

    def _remade(self, samples: Samples, **changes: object) -> Self:
        choices = self._provenance.options["choices"]
        if choices is not None and not isinstance(choices, Mapping):
            raise KrigingError(
                f"The saved choices do not carry over to {crs_text(samples.crs)}, which distorts the map. "
                "Make them from samples in that CRS."
            )
        return super()._remade(samples, **changes)
