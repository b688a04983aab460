"""Which kind of mean a target needs."""

from gpukrige.errors import KrigingError
from gpukrige.lazy.target import Target
from gpukrige.predictors.averaged.blocks import MOST_NODES, BlockNodeMeans
from gpukrige.predictors.averaged.polygons import PolygonMeans, PolygonNodeMeans
from gpukrige.predictors.collocated import Collocated
from gpukrige.predictors.local.mixture import LocalMixture
from gpukrige.predictors.predictor import Predictor
from gpukrige.predictors.spreads import LocalSpread


def on_support(predictor: Predictor, target: Target, *, variance: bool) -> Predictor:
    """The predictor of a target's points, blocks or polygons."""

    def over_blocks(at_points: Predictor) -> Predictor:
        """A solver averages by itself, and a straight way back keeps its means."""
        if at_points.transform is None or at_points.transform.straight:
            return at_points
        if variance and target.nodes is not None and len(target.nodes) > MOST_NODES:
            raise KrigingError(
                f"Under a transform, a block with a variance has at most {MOST_NODES:,} nodes, not "
                f"{len(target.nodes):,}. Lower block_nodes."
            )
        return BlockNodeMeans(at_points)

    def over_polygons(at_points: Predictor) -> Predictor:
        linear = at_points.transform is None and not (
            at_points.find(LocalMixture) or at_points.find(LocalSpread)
        )
        return PolygonMeans(at_points) if linear else PolygonNodeMeans(at_points)

    if target.nodes is None and target.areas is None:
        return predictor
    if predictor.transform is not None and predictor.find(Collocated) is not None:
        raise KrigingError(
            "Collocated cokriging under a transform has no blocks or polygons. Use the rasters as drift."
        )
    return predictor.averaged(over_blocks if target.areas is None else over_polygons)
