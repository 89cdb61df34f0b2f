"""Whether this process could reach a GPU, found out and changed without starting its driver.

CUDA and ROCm do not survive a fork, and a mere import may start them. A process that cannot see a
GPU is safe to fork.
"""

import os

#: The drivers' files on Linux: NVIDIA's, that of Windows' Linux subsystem, and AMD's.
DRIVER_FILES = ("/dev/nvidiactl", "/dev/dxg", "/dev/kfd")
#: The GPUs that CUDA shows a process, and those that ROCm does. An index of -1 shows none.
CUDA_VARIABLE, ROCM_VARIABLE = "CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES"


def sees_gpu() -> bool:
    """Return whether Linux has a GPU's driver, and the environment does not hide all its cards."""
    for_cuda = os.environ.get(CUDA_VARIABLE)
    shown = {for_cuda, os.environ.get(ROCM_VARIABLE, for_cuda)}  # ROCm falls back on CUDA's
    return not shown <= {"", "-1"} and any(map(os.path.exists, DRIVER_FILES))


def hide_gpus() -> None:
    """Hide every GPU from this process and its children. Call it before PyTorch is imported."""
    os.environ[CUDA_VARIABLE] = os.environ[ROCM_VARIABLE] = "-1"
