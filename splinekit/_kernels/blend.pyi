from splinekit._core.types import Floats, Indices
from splinekit._kernels.intervals import IntervalFinder
from splinekit._kernels.kdtree import Nodes

def on_line(
    finder: IntervalFinder,
    vertices: Floats,
    x: Floats,
    derivative: int,
    index_out: Indices,
    weights_out: Floats,
) -> None: ...
def along_line(vertices: Floats, estimates: Floats, x: Floats, out: Floats) -> None: ...
def multilinear(
    nodes: Nodes,
    leaf_number: Indices,
    corners: Indices,
    vertices: Floats,
    points: Floats,
    index_out: Indices,
    weights_out: Floats,
) -> None: ...
def gordon(
    nodes: Nodes,
    leaf_number: Indices,
    corners: Indices,
    vertices: Floats,
    lines: Indices,
    points: Floats,
    index_out: Indices,
    weights_out: Floats,
) -> None: ...
def combine(index: Indices, weights: Floats, estimates: Floats, out: Floats) -> None: ...
