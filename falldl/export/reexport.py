"""What can change in an exported file without changing a score: its form, its batch and its threshold."""

from dataclasses import replace

import numpy as np
import onnx

from falldl.common.errors import FalldlError
from falldl.graphs.graph import QUANTISE
from falldl.graphs.plain import PRODUCER, plain
from falldl.runtime.model import ExportedModel
from falldl.runtime.personal import split_filter, with_filter

NETWORKS = ("cnn4", "cnn2", "portable", "autoencoder")  # the registry would import torch
LARGEST = float(np.finfo(np.float32).max)


def reexported(model: ExportedModel, threshold: float | None = None, fixed_batch: bool = False) -> ExportedModel:
    """Give a model as it is exported today. A network's file of an earlier release gets the plain form."""
    proto, wearer = split_filter(model)
    operators = [node.op_type for node in proto.graph.node]
    is_network = QUANTISE in operators or model.provenance.model in NETWORKS
    if is_network and proto.producer_name != PRODUCER:
        proto = plain(proto)
    if threshold is not None and threshold != model.threshold:
        check_threshold(threshold, operators[-2:] == ["Sigmoid", "Reshape"], wearer.floor if wearer else -np.inf)
        provenance = replace(model.provenance, everyday=None)  # which was counted at the old threshold
        metadata = replace(model.metadata, threshold=float(threshold), provenance=provenance)
        properties = {entry.key: entry.value for entry in proto.metadata_props}
        onnx.helper.set_model_props(proto, properties | metadata.to_properties())
    if wearer:
        with_filter(proto, wearer)
    for value in (*proto.graph.input, *proto.graph.output):
        batch = value.type.tensor_type.shape.dim[0]
        batch.CopyFrom(type(batch)(dim_value=1) if fixed_batch else type(batch)(dim_param="batch"))
    return ExportedModel(proto.SerializeToString(), model.name)


def check_threshold(threshold: float, is_probability: bool, floor: float) -> None:
    if not abs(threshold) <= LARGEST:
        raise FalldlError(f"The threshold {threshold} is not a number that a score can reach. Give one such as 0.5.")
    if is_probability and not 0 <= threshold <= 1:
        raise FalldlError(f"This model scores from 0 to 1, so {threshold:g} is no threshold. Give one such as 0.5.")
    if threshold <= floor:
        raise FalldlError(f"This model gives its wearer's own movements {floor:g}. Give a threshold above that.")


def is_same_model(one: bytes, other: bytes) -> bool:
    """Whether two ONNX files differ at most in form and batch."""
    try:
        return one == other or reexported(ExportedModel(one)).content == reexported(ExportedModel(other)).content
    except FalldlError:  # a damaged file is nobody's model
        return False
