"""The thresholds or categories of indicator kriging."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpukrige.checks import Floats
from gpukrige.space.samples.samples import Samples


@dataclass(frozen=True)
class Indicators:
    kind: Literal["threshold", "category"]
    labels: tuple[float | str, ...]
    """In ascending order."""

    def __len__(self) -> int:
        return len(self.labels)

    def observed(self, samples: Samples) -> Floats:
        """(times × indicators, n) 0 or 1, and NaN in the gaps. Those of the first time come first."""
        values, labels = samples.columns[:, None], np.array(self.labels)[:, None]
        if self.kind == "threshold":
            indicators = values > labels
        elif samples.categories is None:
            indicators = values == labels
        else:
            indicators = np.array(samples.categories)[values.astype(int)] == labels
        return np.where(np.isnan(values), np.nan, indicators).reshape(-1, len(samples))

    def stack(self, samples: Samples) -> Samples:
        """The same, as samples with a layer for each."""
        values = self.observed(samples).T
        if samples.times is None:
            return samples.changed(values=values, times=np.array(self.labels), categories=None)
        layers = np.repeat(np.arange(len(samples.times)), len(self))
        return samples.of_layers(layers).changed(values=values, times=np.arange(len(layers)))
