"""SuperLU in its symmetric mode, the direct solver for meshes whose band is wide."""

import torch
from scipy.sparse.linalg import splu
from torch import Tensor

from tvtorch.solvers.linear.banded import single_blas_thread
from tvtorch.solvers.linear.sparsity import Indefinite, Sparsity


class SuperLU:
    cost = 25.0

    def __init__(self, sparsity: Sparsity) -> None:
        self._sparsity = sparsity

    def prepare(self, values: Tensor, modes: Tensor) -> None:
        try:
            with single_blas_thread():
                self._factor = splu(
                    self._sparsity.on_host(values).T,
                    permc_spec="MMD_AT_PLUS_A",
                    diag_pivot_thresh=0,
                    options={"SymmetricMode": True},
                )
        except RuntimeError:
            raise Indefinite from None
        # Without row exchanges the pivots have the signs of the eigenvalues.
        if not (self._factor.U.diagonal() > 0).all():
            raise Indefinite

    def precondition(self, rhs: Tensor) -> Tensor:
        with single_blas_thread():
            return torch.from_numpy(self._factor.solve(rhs.cpu().numpy())).to(rhs.device)

    solve = precondition
