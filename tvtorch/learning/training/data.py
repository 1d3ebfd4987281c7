"""The tests of a fit, as Lightning takes them."""

from collections.abc import Sequence

import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader

from tvtorch.specimens.batch import Batch
from tvtorch.specimens.specimen import Specimen

# Memory grows with the rows of a batch times the unknowns.
_ROWS = 6000


class CreepData(LightningDataModule):
    """Whole tests, shared among the processes.

    A Gauss–Newton step needs all the data, so an epoch has a single item: a list of batches.
    """

    def __init__(self, training: Sequence[Specimen], held_out: Sequence[Specimen]) -> None:
        super().__init__()
        self.training, self.held_out = training, held_out

    def train_dataloader(self) -> DataLoader[list[Batch]]:
        return self._loader(self.training)

    def val_dataloader(self) -> DataLoader[list[Batch]]:
        return self._loader(self.held_out)

    def transfer_batch_to_device(
        self, batch: list[Batch], device: torch.device, dataloader_idx: int
    ) -> list[Batch]:
        return [part.to(device) for part in batch]

    def _loader(self, specimens: Sequence[Specimen]) -> DataLoader[list[Batch]]:
        rank, count = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        groups: list[list[Specimen]] = []
        rows = _ROWS
        for specimen in specimens[rank::count]:
            rows += len(specimen.time)
            if rows > _ROWS:
                groups.append([])
                rows = len(specimen.time)
            groups[-1].append(specimen)
        items = [[Batch.of(group) for group in groups]]
        # A generator of its own, or the loader would draw from the global one.
        return DataLoader(items, batch_size=None, collate_fn=list, generator=torch.Generator())  # type: ignore[arg-type]
