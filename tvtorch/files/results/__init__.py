"""What a run writes: its folder, history, ParaView files and checkpoint."""
