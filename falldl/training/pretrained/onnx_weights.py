"""A network's weights, read back from its ONNX file."""

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from falldl.datasets.windows import Windows
from falldl.models.networks.network import Network

NORM_WINDOWS = 512


def has_layers_of(content: bytes, network: nn.Module) -> bool:
    stored = [weight.shape for weight, _ in graph_layers(content)]
    return [layer.weight.shape for layer in weighted_layers(network)] == stored


def load_graph(content: bytes, network: Network, train: Windows) -> None:
    following = dict(pairwise(network.modules()))
    for layer, (weight, bias) in zip(weighted_layers(network), graph_layers(content)):
        layer.weight.data.copy_(weight)
        if layer.bias is not None:
            layer.bias.data.copy_(bias)
            bias = torch.zeros_like(bias)
        norm = following.get(layer)
        if isinstance(norm, nn.BatchNorm1d):
            unfold_norm(norm, bias, network, train)


def weighted_layers(network: nn.Module) -> list[nn.Conv1d | nn.Linear]:
    return [module for module in network.modules() if isinstance(module, nn.Conv1d | nn.Linear)]


def graph_layers(content: bytes) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield the weight and bias of each convolution and dense layer, in float and in torch's order."""
    import onnx

    graph = onnx.load_from_string(content).graph
    values = {tensor.name: onnx.numpy_helper.to_array(tensor).astype(np.float32) for tensor in graph.initializer}
    filters, by_time = 0, False  # of the last layer's output
    for node in graph.node:
        if node.op_type == "DequantizeLinear" and node.input[0] in values:
            stored, scale = values[node.input[0]], values[node.input[1]]  # weights have no zero point
            values[node.output[0]] = stored * scale.reshape(-1, *[1] * (stored.ndim - 1))
        elif node.op_type in ("Cast", "Mul") and all(name in values for name in node.input):  # int8 weights alone
            values[node.output[0]] = reduce(np.multiply, map(values.__getitem__, node.input))
        elif node.op_type == "Transpose":
            by_time = filters > 0
        elif node.op_type in ("Conv", "Gemm") and node.input[1] in values:
            weight = values[node.input[1]]
            bias = values[node.input[2]] if len(node.input) > 2 else np.zeros(len(weight), np.float32)
            if by_time and weight.ndim == 2:
                weight = weight.reshape(len(weight), -1, filters).swapaxes(1, 2).reshape(weight.shape)
            filters, by_time = len(weight) if weight.ndim == 3 else 0, False
            yield torch.tensor(weight), torch.tensor(bias)


def unfold_norm(norm: nn.BatchNorm1d, bias: Tensor, network: Network, train: Windows) -> None:
    """An export folds each normalisation into its convolution. Make this one only add `bias`, in training too."""
    seen: list[Tensor] = []
    with norm.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
        network.score(train.x[np.random.default_rng(0).permutation(len(train))[:NORM_WINDOWS]])
    variance, mean = torch.var_mean(torch.cat(seen), (0, 2))
    state = {"running_mean": mean, "running_var": variance, "weight": (variance + norm.eps).sqrt(), "bias": mean + bias}
    norm.load_state_dict(norm.state_dict() | state)
