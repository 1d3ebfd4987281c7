"""What a verification study finds, and whether that agrees with theory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

# How far a measured order may lie from the theoretical one.
ORDER_SLACK = 0.15


@dataclass(frozen=True)
class Convergence:
    """`errors` at falling `sizes` of the cell or the step, which should have this `order`."""

    title: str
    variable: str
    sizes: Sequence[float]
    errors: dict[str, Sequence[float]]
    order: int

    def orders(self) -> dict[str, float]:
        """Between the two finest levels."""
        refinement = math.log(self.sizes[-2] / self.sizes[-1])
        return {name: math.log(e[-2] / e[-1]) / refinement for name, e in self.errors.items()}

    @property
    def holds(self) -> bool:
        return all(abs(order - self.order) <= ORDER_SLACK for order in self.orders().values())

    def __str__(self) -> str:
        measured = ", ".join(f"{name} {order:.2f}" for name, order in self.orders().items())
        return f"order in {self.variable}: {measured} (theory {self.order})"

    def draw(self, axes: Axes) -> None:
        for name, order in self.orders().items():
            axes.loglog(self.sizes, self.errors[name], "o-", ms=4, label=f"{name}, order {order:.2f}")
        sizes, lowest = np.array(self.sizes), min(errors[-1] for errors in self.errors.values())
        axes.loglog(
            sizes, lowest / 2 * (sizes / sizes[-1]) ** self.order, "k:", lw=1, label=f"order {self.order}"
        )
        axes.set_xticks(sizes, [f"{size:.3g}" for size in sizes])
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        axes.set(title=self.title, xlabel=self.variable, ylabel="error")
        low, high = axes.get_ylim()
        axes.set_ylim(low, high * (high / low) ** 0.3)
        axes.legend(loc="upper left")


@dataclass(frozen=True)
class Comparison:
    """A `computed` curve and the `exact` one. Their relative error may reach `bound`."""

    title: str
    labels: tuple[str, str]
    x: ArrayLike
    computed: ArrayLike
    exact: ArrayLike
    bound: float
    logarithmic: bool = False

    @property
    def error(self) -> float:
        """Relative to each value on logarithmic axes, and to the largest otherwise."""
        computed, exact = np.asarray(self.computed), np.asarray(self.exact)
        return float((np.abs(computed - exact) / (exact if self.logarithmic else np.abs(exact).max())).max())

    @property
    def holds(self) -> bool:
        return self.error <= self.bound

    def __str__(self) -> str:
        return f"error {100 * self.error:.2g}% (bound {100 * self.bound:g}%)"

    def draw(self, axes: Axes) -> None:
        axes.plot(self.x, self.exact, "k-", lw=1, label="closed form")
        axes.plot(self.x, self.computed, "o", ms=4, markevery=np.size(self.x) // 20 + 1, label="computed")
        axes.set(title=self.title, xlabel=self.labels[0], ylabel=self.labels[1])
        if self.logarithmic:
            axes.set(xscale="log", ylim=(0, 1.15 * np.max(self.exact)))
        axes.legend()


@dataclass(frozen=True)
class Exactness:
    """The `error` of what should be exact. Round-off may take it up to `bound`."""

    title: str
    error: float
    bound: float

    @property
    def holds(self) -> bool:
        return self.error <= self.bound

    def __str__(self) -> str:
        return f"error {self.error:.1g} (bound {self.bound:g})"


Finding = Convergence | Comparison | Exactness
