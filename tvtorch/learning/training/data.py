"""The tests of a fit, as Lightning takes them."""

from collections.abc import Sequence

import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader

from tvtorch.specimens.small_strain import Record


class FitData(LightningDataModule):
    """A Gauss–Newton step needs all the data, so an epoch has a single item: the list of the tests."""

    def __init__(self, training: Sequence[Record], held_out: Sequence[Record]) -> None:
        super().__init__()
        self.training, self.held_out = training, held_out

    def train_dataloader(self) -> DataLoader[Sequence[Record]]:
        return _loader(self.training)

    def val_dataloader(self) -> DataLoader[Sequence[Record]]:
        return _loader(self.held_out)

    def transfer_batch_to_device(
        self, batch: list[Record], device: torch.device, dataloader_idx: int
    ) -> list[Record]:
        """The objective makes its tensors once, on the device of the unknowns."""
        return batch


def _loader(tests: Sequence[Record]) -> DataLoader[Sequence[Record]]:
    # A generator of its own, or the loader would draw from the global one.
    return DataLoader([tests], batch_size=None, collate_fn=list, generator=torch.Generator())  # type: ignore[arg-type]
