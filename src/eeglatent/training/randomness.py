"""Seeding PyTorch without disturbing the caller. `torch.manual_seed` would reseed every GPU."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

CPU = torch.device("cpu")


def seed_generators(seed: int, device: torch.device = CPU) -> None:
    """Seed the CPU's generator and that of `device`, and no other."""
    torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        with torch.cuda.device(device):
            torch.cuda.manual_seed(seed)
    elif device.type == "mps":
        torch.mps.manual_seed(seed)


@contextmanager
def seeded(seed: int, device: torch.device = CPU) -> Iterator[None]:
    """Seed those generators for the block, and then give them back as they were."""
    module = None if device.type == "cpu" else torch.get_device_module(device)
    on_cpu, on_device = torch.get_rng_state(), module and module.get_rng_state(device)
    try:
        seed_generators(seed, device)
        yield
    finally:
        torch.set_rng_state(on_cpu)
        if module:
            module.set_rng_state(on_device, device)
