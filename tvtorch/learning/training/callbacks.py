"""What a training leaves behind as it goes: checkpoints without pickle, and a progress bar."""

from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.plugins import CheckpointIO
from tqdm import tqdm

from tvtorch.learning.training.checkpoint import read_checkpoint, write_checkpoint


class EveryEpoch(ModelCheckpoint):
    """Keeps one checkpoint at `path`, renewed after each epoch."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.parent, path.stem, save_on_train_epoch_end=True, enable_version_counter=False)
        self.FILE_EXTENSION = path.suffix

    def state_dict(self) -> dict[str, Any]:
        # Lightning would store absolute paths, which are of no use once the folder is moved or shared.
        return {}


class SafeCheckpoints(CheckpointIO):
    """Lightning's checkpoints as safetensors files, which belong to the fit with this `fingerprint`."""

    def __init__(self, fingerprint: str) -> None:
        super().__init__()
        self.fingerprint = fingerprint

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        write_checkpoint(Path(path), checkpoint, self.fingerprint)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return read_checkpoint(Path(path), self.fingerprint)

    def remove_checkpoint(self, path: Any) -> None:
        """There is only ever one, and it stays."""


class Progress(Callback):
    """One line with the epoch and its errors."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar = tqdm(
            initial=trainer.current_epoch,
            bar_format="epoch {n} [{elapsed}{postfix}]",
            disable=None if trainer.is_global_zero else True,
        )

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        errors = {name: trainer.callback_metrics.get(f"{name}_error") for name in ("training", "held_out")}
        self.bar.set_postfix({name: f"{e:.3%}" for name, e in errors.items() if e is not None}, refresh=False)
        self.bar.update()

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar.close()
