"""The network of a description in torch. `serving.py` is the same network without it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from volmodels.elementary import Singles
from volmodels.neural.description import KERNEL_BARS, LEAK, POOL_BARS, NetworkDescription
from volmodels.neural.serving import BATCH_NORM_FLOOR, GDN_FLOOR


class Gdn(nn.Module):
    """Generalized divisive normalization across channels: y_i = x_i / √(β_i + Σ_j γ_ij x_j²)."""

    def __init__(self, beta: Tensor, gamma: Tensor) -> None:
        super().__init__()
        # Both are kept positive by a softplus, of which this is the inverse.
        self.raw_beta = nn.Parameter((beta - GDN_FLOOR).expm1().log())
        self.raw_gamma = nn.Parameter(gamma.expm1().log())

    def divisor(self, values: Tensor) -> Tensor:
        beta = functional.softplus(self.raw_beta) + GDN_FLOOR
        return functional.linear(values * values, functional.softplus(self.raw_gamma), beta).sqrt()

    def forward(self, values: Tensor) -> Tensor:
        return values / self.divisor(values)


class Network(nn.Module):
    """One member of a description's ensemble."""

    def __init__(self, description: NetworkDescription, inputs: int, outputs: int) -> None:
        super().__init__()
        self.description = description
        self.gdn: nn.Module = nn.Identity()
        if description.gdn:
            self.gdn = Gdn(
                torch.ones(inputs), torch.full((inputs, inputs), 1e-3).fill_diagonal_(0.1)
            )
        self.stack, self.dense = nn.ModuleList(), nn.ModuleList()
        width = inputs
        for units in description.units:
            self.stack.append(_stacked_layer(description, width, units))
            width = units
        width *= description.steps_read
        for units in description.dense:
            self.dense.append(nn.Linear(width, units))
            width = units
        self.output = nn.Linear(width, outputs)
        self.skip = nn.Linear(inputs, outputs) if description.skip else None

    def forward(self, inputs: Tensor, states: list[Any] | None = None) -> Tensor:
        """(batch, step, input) to (batch, step, output); a stateless network gives one step.

        Recurrent layers start from `states`, one entry each, and leave their last state there.
        """
        description = self.description
        states = states or [None] * len(self.stack)
        rates = iter(description.dropout)
        values: Tensor = self.gdn(inputs)
        for depth, layer in enumerate(self.stack):
            if description.recurrent:
                values, states[depth] = layer(values, states[depth])
            else:
                values = layer(values.transpose(1, 2)).transpose(1, 2)
            values = functional.dropout(values, next(rates, 0.0), self.training)
        if description.rectify:
            values = functional.leaky_relu(values, LEAK)
        if not description.stateful:
            values = values[:, -description.steps_read :].flatten(1)[:, None]
            inputs = inputs[:, -1:]
        for layer in self.dense:
            values = functional.leaky_relu(layer(values), LEAK)
            values = functional.dropout(values, next(rates, 0.0), self.training)
        outputs: Tensor = self.output(values)
        return outputs if self.skip is None else outputs + self.skip(inputs)

    def load_member(self, parameters: Mapping[str, Singles], member: int) -> None:
        self.load_state_dict({name: torch.tensor(of[member]) for name, of in parameters.items()})


def export(members: Sequence[Network]) -> dict[str, Singles]:
    states = [member.state_dict() for member in members]
    return {
        name: np.stack([state[name].numpy() for state in states]).astype(np.float32)
        for name in states[0]
    }


def _stacked_layer(description: NetworkDescription, inputs: int, units: int) -> nn.Module:
    if description.recurrent:
        return (nn.LSTM if description.cell == "lstm" else nn.GRU)(inputs, units, batch_first=True)
    return nn.Sequential(
        nn.Conv1d(inputs, units, KERNEL_BARS),
        nn.BatchNorm1d(units, eps=BATCH_NORM_FLOOR),
        nn.ReLU(),
        nn.MaxPool1d(POOL_BARS),
    )
