"""What all formats share: bytes (`storage`), then `snapshots`, then a `recording`; and `output`."""
