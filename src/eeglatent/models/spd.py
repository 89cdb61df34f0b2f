"""Geometry of symmetric positive definite matrices, (..., n, n)."""

from collections.abc import Callable

import torch
from torch import Tensor


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues and eigenvectors. Apple's GPU has no kernel for them, so it borrows the CPU."""
    if matrices.is_cuda or matrices.is_meta:
        return torch.linalg.eigh(matrices)
    values, vectors = torch.linalg.eigh(matrices.cpu())
    return values.to(matrices.device), vectors.to(matrices.device)


def matrix_function(matrices: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    values, vectors = eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def logarithm(matrices: Tensor) -> Tensor:
    return matrix_function(matrices, lambda values: values.clamp(min=1e-12).log())


def riemannian_mean(matrices: Tensor, tolerance: float = 1e-8, max_steps: int = 50) -> Tensor:
    """The affine-invariant mean over the first axis, by gradient descent."""
    mean, rate, last = matrices.mean(dim=0), 1.0, float("inf")
    for _ in range(max_steps):
        root, inverse_root = matrix_function(mean, torch.sqrt), matrix_function(mean, torch.rsqrt)
        step = logarithm(inverse_root @ matrices @ inverse_root).mean(dim=0)
        size = float(step.norm())
        if size < tolerance:
            break
        rate, last = rate / 2 if size > last else rate, size
        mean = root @ matrix_function(rate * step, torch.exp) @ root
    return mean


def upper_triangle(matrices: Tensor) -> Tensor:
    """As a vector of the same norm."""
    rows, columns = torch.triu_indices(*matrices.shape[-2:], device=matrices.device)
    return matrices[..., rows, columns] * (1 + (2**0.5 - 1) * (rows != columns).to(matrices.dtype))


def tangent_vectors(matrices: Tensor, reference: Tensor) -> Tensor:
    inverse_root = matrix_function(reference, torch.rsqrt)
    return upper_triangle(logarithm(inverse_root @ matrices @ inverse_root))
