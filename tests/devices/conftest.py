from contextlib import nullcontext

import pytest
import torch

from tests.devices.pretend_cuda import pretend_cuda


@pytest.fixture
def cuda():
    """A context in which `device="cuda"` works: on a GPU if there is one, and else on a pretend one."""
    return nullcontext if torch.cuda.is_available() else pretend_cuda
