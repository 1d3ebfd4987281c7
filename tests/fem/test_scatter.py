import numpy as np
import pytest
import torch

from tvtorch.fem import scatter


def segment_sums(values, pointers):
    """What torch-scatter documents for `segment_csr`, so that its branch runs where it is not installed."""
    return torch.from_numpy(np.add.reduceat(values.numpy(), pointers[0, :-1].numpy(), axis=1))


@pytest.mark.parametrize("back_end", [None, segment_sums, "installed"])
def test_sums_agree_with_numpy(back_end, monkeypatch):
    if back_end == "installed":
        back_end = pytest.importorskip("torch_scatter").segment_csr
    monkeypatch.setattr(scatter, "segment_sum", lambda: back_end)
    random = np.random.default_rng(0)
    index, values = random.integers(3, 40, 100), random.normal(size=(2, 100))
    target = torch.ones(50, 2, dtype=torch.float64).T
    scatter.Scatter(torch.from_numpy(index)).add(target, torch.from_numpy(values))
    np.testing.assert_allclose(target, [1 + np.bincount(index, row, 50) for row in values])
