"""The pretend device refuses what CUDA refuses, and nothing else."""

import copy

import numpy as np
import pytest
import torch

from tests.devices.pretend_cuda import pretend_cuda


class Careless(torch.autograd.Function):
    @staticmethod
    def forward(ctx, x):
        return x.clone()

    @staticmethod
    def backward(ctx, gradient):
        return gradient * torch.ones(len(gradient))


REFUSED = {
    "numpy": lambda x: x.numpy(),
    "numpy of a view": lambda x: np.asarray(x[1:]),
    "from_numpy": lambda x: x + torch.from_numpy(np.ones(3)),
    "default device": lambda x: x * torch.ones(3),
    "default device, then worked on": lambda x: x * torch.arange(3).exp()[None],
    "moved back": lambda x: x.cpu() @ x,
    "stacked scalar": lambda x: torch.stack([x[0], torch.tensor(1.0)]),
    "written on the host": lambda x: torch.tensor(1.0).add_(x[0]),
    "host indexed from the device": lambda x: torch.ones(3)[x.long()],
    "gathered by the host": lambda x: x.gather(0, torch.tensor([0])),
    "values from the host": lambda x: x.index_put((x > 0,), torch.ones(3)),
    "backward pass": lambda x: Careless.apply(x.requires_grad_()).sum().backward(),
    "integer product": lambda x: x.long() @ x.long(),
    "many eigenvalues": lambda x: torch.linalg.eigh(x.new_ones(40_000, 1, 1)),
    "generator": lambda x: torch.rand(3, generator=torch.Generator(), device=x.device),
}
ALLOWED = {
    "scalar from the host": lambda x: torch.tensor(2.0) * x,
    "index from the host": lambda x: x[torch.tensor([0, 2])][[1]],
    "copy from the host": lambda x: x.copy_(torch.ones(3)),
    "made beside": lambda x: x.new_tensor([1, 2, 3]) + torch.zeros_like(x) + torch.ones(3).to(x),
    "there and back": lambda x: torch.as_tensor(x.cpu().numpy(), device=x.device) + x,
    "deep copy": lambda x: copy.deepcopy(x) + x,
    "module": lambda x: torch.nn.Linear(3, 3).to("cuda")(x),
    "autograd's zeros": lambda x: torch.autograd.grad(x.requires_grad_().unbind()[0], x)[0] + x,
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_fault_is_refused(name):
    with pytest.raises(AssertionError, match="CUDA would refuse"), pretend_cuda():
        REFUSED[name](torch.ones(3, device="cuda"))


@pytest.mark.parametrize("name", ALLOWED)
def test_sound_code_passes_and_stays_on_the_device(name, cuda):
    with cuda():
        assert ALLOWED[name](torch.ones(3, device="cuda")).device == torch.device("cuda", 0)


def test_a_gradient_returns_to_the_host(cuda):
    with cuda():
        x = torch.ones(3, requires_grad=True)
        x.to("cuda").square().sum().backward()
        assert x.grad.numpy().tolist() == [2, 2, 2]


def test_torch_is_left_as_it_was():
    before = torch.zeros, torch.Tensor.to, torch.cuda.device_count()
    with pretend_cuda():
        x = torch.ones(3, device="cuda")
    assert (torch.zeros, torch.Tensor.to, torch.cuda.device_count()) == before
    assert x.device.type == "cpu"
