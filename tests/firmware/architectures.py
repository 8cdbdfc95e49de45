"""Networks as researchers write them, drawn at random by a seed."""

import random

import torch
from torch import nn
from torch.nn import functional

ACTIVATIONS = (nn.ReLU, nn.ReLU, nn.LeakyReLU, nn.GELU, nn.SiLU, nn.ELU, nn.Tanh, nn.Sigmoid, nn.Hardswish, nn.ReLU6)
ACTIVATIONS += (nn.PReLU, nn.Mish, nn.Softplus, nn.SELU, nn.Hardsigmoid, lambda: nn.GELU("tanh"), nn.Hardtanh)


class Do(nn.Module):
    """Runs `function(x, *layers)`."""

    def __init__(self, function, *layers):
        super().__init__()
        self.function, self.layers = function, nn.ModuleList(layers)

    def forward(self, x):
        return self.function(x, *self.layers)


def activation(draw):
    return draw.choice(ACTIVATIONS)()


def convolution(draw, channels, length):
    groups = draw.choice([size for size in range(1, channels + 1) if channels % size == 0] + [1])
    filters = groups * draw.randint(1, max(2, 12 // groups))
    kernel, dilation, stride = draw.randint(1, 7), draw.choice([1, 1, 2, 3]), draw.choice([1, 1, 2])
    padding = draw.choice([dilation * (kernel // 2), dilation * (kernel - 1), *["same"] * (stride == 1)])
    mode = draw.choice(["zeros"] * 4 + ["reflect", "replicate", "circular"]) if length > 20 else "zeros"
    layer = nn.Conv1d(channels, filters, kernel, stride, padding, dilation, groups, draw.random() < 0.5, mode)
    return nn.Sequential(layer, draw.choice([nn.BatchNorm1d(filters), nn.Identity()]), activation(draw))


def causal(draw, channels, length):
    dilation, layer = draw.choice([1, 2, 4]), nn.Conv1d(channels, channels, 3)
    layer.dilation = (dilation,)
    if draw.random() < 0.5:
        return Do(lambda x, layer: x + layer(functional.pad(x, (2 * dilation, 0))).relu(), layer)
    layer.padding = (2 * dilation,)
    layer, norm = nn.utils.parametrizations.weight_norm(layer), nn.BatchNorm1d(channels)
    return Do(lambda x, layer, norm: (x + norm(layer(x)[:, :, : -2 * dilation].contiguous())).relu(), layer, norm)


def residual(draw, channels, length):
    filters = draw.randint(2, 12)
    path = nn.Sequential(nn.Conv1d(channels, filters, 3, padding=1), activation(draw), nn.Conv1d(filters, filters, 1))
    return Do(
        lambda x, path, shortcut, after: after(path(x) + shortcut(x)),
        path,
        nn.Conv1d(channels, filters, 1),
        activation(draw),
    )


def attention_to_channels(draw, channels, length):
    gate = nn.Sequential(nn.Linear(channels, 3), nn.ReLU(), nn.Linear(3, channels), nn.Sigmoid())
    return Do(lambda x, gate: x * gate(x.mean(2))[:, :, None], gate)


def gated(draw, channels, length):
    return nn.Sequential(nn.Conv1d(channels, 2 * draw.randint(1, 6), 3, padding=1), nn.GLU(1))


def branches(draw, channels, length):
    unit = draw.choice([1, 2])
    paths = [
        nn.Sequential(nn.Conv1d(channels, unit * draw.randint(1, 4), k, padding=k // 2), nn.ReLU()) for k in (1, 5)
    ]
    paths += draw.choice([[], [], [nn.Identity()], [nn.MaxPool1d(3, 1, 1)], [nn.AvgPool1d(3, 1, 1)]])
    return Do(lambda x, *paths: torch.cat([path(x) for path in paths], 1), *paths)


def pool(draw, channels, length):
    size = draw.randint(2, min(4, length))
    geometry = {
        "stride": draw.randint(1, size),
        "padding": draw.randint(0, size // 2),
        "ceil_mode": draw.random() < 0.2,
    }
    averaging = nn.AvgPool1d(size, **geometry, count_include_pad=draw.random() < 0.5)
    return draw.choice([nn.MaxPool1d(size, **geometry), nn.MaxPool1d(size), averaging, nn.AdaptiveAvgPool1d(7)])


def norm(draw, channels, length):
    by_step = Do(lambda x, norm: norm(x.transpose(1, 2)).transpose(1, 2), nn.LayerNorm(channels))
    kinds = [
        nn.GroupNorm(1, channels),
        nn.BatchNorm1d(channels),
        nn.LayerNorm([channels, length]),
        nn.InstanceNorm1d(channels),
    ]
    return draw.choice(kinds + [by_step] * (channels > 3))


def image(draw, channels, length):
    layer = nn.Sequential(nn.Conv2d(1, 2, (min(2, channels), 3), padding=(0, 1)), nn.ReLU(), nn.MaxPool2d((1, 2)))
    return Do(lambda x, layer: layer(x.unsqueeze(1)).flatten(1, 2), layer)


def cell(draw, channels):
    both = draw.random() < 0.4
    layer = draw.choice([nn.LSTM, nn.GRU])(
        channels, draw.randint(3, 9), draw.randint(1, 2), batch_first=True, bidirectional=both
    )
    return layer, layer.hidden_size * (1 + both)


def recurrent(draw, channels, length):
    return Do(lambda x, layer: layer(x.permute(0, 2, 1))[0].permute(0, 2, 1), cell(draw, channels)[0])


def encoder(draw, channels, length):
    kind = {"activation": draw.choice(["relu", "gelu"]), "norm_first": draw.random() < 0.5}
    layer = nn.TransformerEncoderLayer(8, 2, 12, 0.0, batch_first=True, **kind)

    def encode(x, embed, layer, token):
        tokens = torch.cat([token.weight.expand(x.size(0), -1, -1), embed(x.transpose(1, 2))], 1)
        return layer(tokens).transpose(1, 2)

    return Do(encode, nn.Linear(channels, 8), layer, nn.Embedding(1, 8))


def head(draw, channels, length):
    layer, size = cell(draw, channels)

    def last_state(x, layer):
        state = layer(x.transpose(1, 2))[1]
        return torch.cat(list((state[0] if isinstance(state, tuple) else state)[-1 - layer.bidirectional :]), 1)

    def weighted(x, score):
        return (score(x.transpose(1, 2)).softmax(1) * x.transpose(1, 2)).sum(1)

    return draw.choice(
        [
            (nn.Flatten(), channels * length),
            (Do(lambda x: x.view(x.size(0), -1) if x.is_contiguous() else x.reshape(x.size(0), -1)), channels * length),
            (nn.Sequential(nn.AdaptiveAvgPool1d(1), nn.Flatten()), channels),
            (Do(lambda x: functional.adaptive_max_pool1d(x, 1).squeeze(-1)), channels),
            (Do(lambda x: torch.cat([x.max(2).values, x.mean(2), x.std(2)], 1)), 3 * channels),
            (Do(lambda x: x[:, :, -1]), channels),
            (Do(weighted, nn.Linear(channels, 1)), channels),
            (Do(lambda x, layer: layer(x.transpose(1, 2))[0][:, -1], layer), size),
            (Do(lambda x, layer: layer(x.transpose(1, 2))[0].mean(1), layer), size),
            (Do(last_state, layer), size),
        ]
    )


BLOCKS = (convolution, convolution, convolution, causal, residual, attention_to_channels, gated, branches, pool, norm)
BLOCKS += (image, recurrent, encoder)


def network(channels, samples, seed=0):
    draw, layers, shape = random.Random(seed), nn.Sequential(), (channels, samples)
    for number in range(draw.randint(1, 4)):
        block = draw.choice(BLOCKS)
        layers.add_module(f"{block.__name__}{number}", block(draw, *shape))
        shape = tuple(layers(torch.zeros(2, channels, samples)).shape[1:])
        if shape[1] < 6:
            break
    pooling, features = head(draw, *shape)
    hidden = [nn.Linear(features, 7), nn.BatchNorm1d(7), activation(draw)] * (draw.random() < 0.4)
    layers.add_module("head", nn.Sequential(pooling, *hidden, nn.Linear(7 if hidden else features, draw.randint(1, 2))))
    return layers
