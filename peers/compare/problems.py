"""The problems, as arrays over their unknowns, and the checks of an answer. No solver is trusted to check itself."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

Array = NDArray[np.float64]

RTOL = 1e-10


@dataclass
class Axis:
    """Of length 1. Between Dirichlet walls the unknowns are its inner nodes, and otherwise its cells."""

    edges: Array
    wall: str

    @cached_property
    def is_uniform(self) -> bool:
        return bool(np.allclose(np.diff(self.edges), self.edges[1], rtol=1e-9, atol=0))

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)[self.wall == "dirichlet" :]

    @cached_property
    def links(self) -> Array:
        """The conductances below each unknown, and that above the last."""
        if self.wall == "no_flux":
            return np.pad(2 / (self.widths[1:] + self.widths[:-1]), 1)
        return np.full(len(self.widths) + 1, len(self.edges) - 1.0)


@dataclass
class Problem:
    """An equation on the unit square or cube, whose walls are held at 0."""

    cells: int
    source: Array
    beta: Array | None = None
    """With a conductivity the unknowns are cells. Otherwise they are the inner nodes."""
    is_plate: bool = False
    exact: Array | None = None
    """The solution of the differential equation, if the aim is only the accuracy of the discretisation."""
    polynomial: tuple[float, float, float] = (0, 1, 0)
    """`alpha`, `beta` and `gamma`, if it is separable."""

    @property
    def axes(self) -> list[Axis]:
        return [Axis(np.linspace(0, 1, self.cells + 1), "dirichlet")] * self.source.ndim

    def faces(self, axis: int) -> Array:
        """The weights of the links across an axis, those to the walls included. That axis comes first."""
        if self.beta is None:
            side = len(self.source)
            return np.broadcast_to(float(self.cells**2), (side + 1, *self.source.shape[1:]))
        beta = np.moveaxis(self.beta, axis, 0)
        # A link has the resistance of two half cells, or of one at a wall.
        halves = np.pad(0.5 / beta, [(1, 1)] + [(0, 0)] * (beta.ndim - 1))
        return np.asarray(self.cells**2 / (halves[1:] + halves[:-1]))

    def apply(self, u: Array) -> Array:
        """The second-order operator, in difference form."""
        result = np.zeros_like(u)
        for axis in range(u.ndim):
            flux = self.faces(axis) * np.diff(np.moveaxis(u, axis, 0), axis=0, prepend=0, append=0)
            np.moveaxis(result, axis, 0)[...] -= np.diff(flux, axis=0)
        return result

    def bands(self) -> Array:
        """At each point, the weight of the lower neighbour along each axis, the last axis first, and the diagonal."""
        dimensions = self.source.ndim
        bands = np.zeros((*self.source.shape, dimensions + 1))
        for axis in range(dimensions):
            faces = self.faces(axis)
            np.moveaxis(bands[..., dimensions - 1 - axis], axis, 0)[1:] = -faces[1:-1]
            np.moveaxis(bands[..., dimensions], axis, 0)[...] += faces[1:] + faces[:-1]
        return bands

    @cached_property
    def matrix(self) -> Any:
        """The operator as a SciPy sparse matrix."""
        side, dimensions = len(self.source), self.source.ndim
        bands = self.bands().reshape(-1, dimensions + 1)
        strides = [side**axis for axis in range(dimensions)]
        above: Any = [bands[stride:, axis] for axis, stride in enumerate(strides)]
        upper = sparse.diags(above, strides)
        return (upper + upper.T + sparse.diags(bands[:, dimensions])).tocsr()

    def files(self, method: str) -> tuple[str, dict[str, NDArray[Any]]]:
        """The text of a problem file, and the arrays that it names."""
        centering = "node" if self.beta is None else "cell"
        text = f"""
            grid = {{ cells = {[self.cells] * self.source.ndim}, centering = "{centering}" }}
            equation = {{ source = "source.npy", beta = {1 if self.beta is None else '"beta.npy"'} }}
            boundary.all = "dirichlet"
            solver = {{ method = "{method if self.exact is None else "fmg"}", rtol = {RTOL} }}
        """
        return text, {"source": np.pad(self.source, 1)} if self.beta is None else {
            "source": self.source,
            "beta": self.beta,
        }

    def unknowns_of(self, u: Array) -> Array:
        """Those of an array of the grid's shape."""
        return u[(slice(1, -1),) * u.ndim] if self.beta is None else u

    def check(self, u: Array, direct: Array | None) -> tuple[str, bool]:
        """How good an answer is, and whether that is good enough. `direct` is a direct solver's answer."""
        if self.exact is not None:
            assert direct is not None
            ratio = np.abs(u - self.exact).max() / np.abs(direct - self.exact).max()
            return f"{ratio:.2f} x discretisation error", bool(ratio < 2)
        if self.is_plate:
            # Rounding leaves a fourth-order residual far above RTOL.
            assert direct is not None
            difference = np.abs(u - direct).max() / np.abs(direct).max()
            return "reference" if u is direct else f"{difference:.1e} from the LU", bool(difference < 1e-6)
        residual = np.linalg.norm(self.source - self.apply(u)) / np.linalg.norm(self.source)
        return f"residual {residual:.1e}", bool(residual < 1.1 * RTOL)


def noise(shape: tuple[int, ...]) -> Array:
    return np.random.default_rng(1).uniform(-1, 1, shape)


def poisson(dimensions: int, cells: int) -> Problem:
    return Problem(cells, noise((cells - 1,) * dimensions))


def smooth(dimensions: int, cells: int) -> Problem:
    """The solution is a product of x sin(3 pi x), which is no eigenfunction."""
    x, k = np.arange(1, cells) / cells, 3 * np.pi
    value, second = x * np.sin(k * x), 2 * k * np.cos(k * x) - k * k * x * np.sin(k * x)

    def product(bent: int | None) -> Array:
        return np.asarray(reduce(np.multiply.outer, [second if axis == bent else value for axis in range(dimensions)]))

    return Problem(cells, -reduce(np.add, map(product, range(dimensions))), exact=product(None))


def rock(dimensions: int, cells: int) -> Problem:
    """A log-normal conductivity, smoothed over 4 cells, whose logarithm has a deviation of 1.5."""
    shape = (cells,) * dimensions
    logarithm = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 4)
    return Problem(cells, noise(shape), beta=np.exp(1.5 * logarithm / logarithm.std()))


def grains(dimensions: int, cells: int) -> Problem:
    """Two phases in equal shares, a few cells thick, of which one conducts 1000 times as well."""
    shape = (cells,) * dimensions
    phase = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 1.5) > 0
    return Problem(cells, noise(shape), beta=np.where(phase, 1e3, 1.0))
