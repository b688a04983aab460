"""Simulation without samples."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from gpukrige.checks import finite, float_type
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.devices import Device, DeviceName
from gpukrige.errors import KrigingError
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.dataset import lazy_dataset
from gpukrige.lazy.target import USUAL_NODES, NodeCounts
from gpukrige.methods.arguments import BlockSize, MapLike, ModelLike, TargetLike
from gpukrige.model.transforms.transform import Transform
from gpukrige.model.variograms import as_variogram
from gpukrige.predictors.job import Prediction
from gpukrige.predictors.predictor import Wanted
from gpukrige.predictors.simulation.draws import Draws
from gpukrige.predictors.simulation.random_field import RandomFields
from gpukrige.predictors.simulation.realizations import Realizations, Turn
from gpukrige.predictors.simulation.signature import Signature
from gpukrige.predictors.simulation.simulation import Simulation, check_target
from gpukrige.predictors.simulation.simulator import Simulator
from gpukrige.space.crs import is_geographic
from gpukrige.space.frame import Frame
from gpukrige.targets.covariates import covariates_at
from gpukrige.targets.queries import Queries
from gpukrige.targets.read import read_target


def simulate(
    variogram: ModelLike,
    target: TargetLike,
    *,
    realizations: int = 1,
    seed: int = 0,
    mean: float = 0.0,
    block: BlockSize | None = None,
    block_nodes: NodeCounts = USUAL_NODES,
    mask: MapLike | ArrayLike | None = None,
    chunks: Chunks = None,
    dtype: DTypeLike = "float64",
    device: DeviceName = "auto",
) -> xr.Dataset:
    """Draw Gaussian fields from a model alone, without samples.

    The arguments are as for `Kriging.simulate`, and `device` is as for `Kriging`.

    >>> grid = gk.Grid(bounds=(0, 0, 100, 50), resolution=1)
    >>> gk.simulate("0.1 Nug(0) + 1 Sph(20)", grid, realizations=3, seed=7).simulation.shape
    (3, 50, 100)
    """
    model, where = as_variogram(variogram), read_target(target, None, None).with_blocks(block, block_nodes)
    ndim, spherical = where.points.shape[1], is_geographic(where.crs)
    model.check_space(ndim, spherical=spherical)
    model.check_direct()
    if spherical and any(structure.anisotropic for structure in model.structures):
        raise KrigingError(
            "Without samples, lon/lat has no centre at which to take an azimuth. Use a projected grid."
        )
    # The frame must not depend on the target, or a window would differ from the whole.
    length = min((structure.scale for structure in model.structures if structure.scale), default=1.0)
    frame = Frame(np.zeros(ndim + spherical), np.eye(3) if spherical else None, 1e-10 * length)
    check_target(where)
    draws, runner = Draws(realizations, seed, where.nodes, places=math.prod(where.shape)), Device(device)
    covariance, centre = Covariance.of([[model]], frame.axes, frame.tolerance), finite(mean, "mean")
    fields = RandomFields(covariance, frame, int(seed), (), [Signature.of_label(None)])
    turn = Turn(Simulator.of(draws, runner).conditioned(centre, fields), Transform())
    predictor = Simulation([(0, None, Realizations([turn], realizations, where.nodes))], draws)
    queries = Queries(where, covariates_at(where, {}, None, None, mask), frame)
    attrs = {"method": "unconditional simulation", "variogram": str(model), "mean": centre}
    wanted = Wanted(float_type(dtype), variance=False)
    return lazy_dataset(Prediction(predictor, queries, wanted, runner, attrs | draws.attrs), chunks)
