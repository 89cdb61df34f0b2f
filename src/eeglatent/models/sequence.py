"""Blocks that model a latent sequence, (epochs, samples, features), keeping its shape."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional


class Lstm(nn.Module):
    def __init__(self, size: int, layers: int, dropout: float) -> None:
        super().__init__()
        between_layers = dropout if layers > 1 else 0.0
        self.lstm = nn.LSTM(size, size, layers, batch_first=True, dropout=between_layers)

    def forward(self, z: Tensor) -> Tensor:
        return run_lstm(self.lstm, z)


def run_lstm(lstm: nn.Module, z: Tensor) -> Tensor:
    with torch.autocast("cpu", enabled=False):  # many CPUs have no bfloat16 LSTM
        return lstm(z.float() if z.dtype == torch.bfloat16 and z.is_cpu else z)[0]


class SinusoidalPositions(nn.Module):
    def forward(self, z: Tensor) -> Tensor:
        length, size = z.shape[1:]
        features = torch.arange(size, device=z.device)
        angles = torch.arange(length, device=z.device)[:, None] / 1e4 ** (features // 2 * 2 / size)
        return z + torch.where(features % 2 == 0, angles.sin(), angles.cos())


class _Block(nn.TransformerEncoderLayer):
    """The same sums and weights, always through the fused attention kernel.

    In evaluation PyTorch's own takes a path that holds every attention matrix, and in training it
    copies the batch to and from a layout with time first.
    """

    def forward(self, src: Tensor, *_: Any, **__: Any) -> Tensor:
        own = self.self_attn
        packed = functional.linear(src, own.in_proj_weight, own.in_proj_bias)
        heads = packed.unflatten(2, (3, own.num_heads, -1)).unbind(2)
        query, key, value = (each.transpose(1, 2) for each in heads)
        attended = functional.scaled_dot_product_attention(
            query, key, value, dropout_p=own.dropout * self.training
        )
        z = self.norm1(src + self.dropout1(own.out_proj(attended.transpose(1, 2).flatten(2))))
        return self.norm2(z + self.dropout2(self.linear2(self.dropout(self.linear1(z).relu()))))


def transformer(
    size: int, layers: int, heads: int, feedforward: int, dropout: float, attention_dropout: float
) -> nn.Module:
    """Self-attention blocks with the norm after each residual."""
    blocks = [_Block(size, heads, feedforward, dropout, batch_first=True) for _ in range(layers)]
    for block in blocks:
        block.self_attn.dropout = attention_dropout
    return nn.Sequential(*blocks)
