"""Runs a Hugging Face encoder over audio of any length, and moves its frames to our times."""

import functools
import threading
from typing import Any

import numpy as np
import torch

from beatssl.audio.stretch import TimeMap
from beatssl.common.machine import default_device
from beatssl.common.units import Array, Samples, Seconds
from beatssl.errors import ConfigError
from beatssl.features.huggingface import CONTEXT, HuggingFace
from beatssl.features.huggingface.hub import one_line

_HEARD_AT_ONCE: Seconds = 30.0  # all that Whisper can take
_SCALE = 10.0  # about the spread of a spectrogram in dB, which a model's input scaling expects
_LOADING = threading.Lock()


class _Layers(threading.local):
    """The hidden states of this thread's latest pass.

    Hooks collect them, since a model's own code may not: MERT's gives none under transformers 5.
    """

    states: list[torch.Tensor]

    def watch(self, network: torch.nn.Module, last: int) -> None:
        """Take each block's input and then the encoder's output, up to the layer `last`."""
        encoder = getattr(network, "encoder", network)
        blocks = next(m for m in encoder.modules() if type(m) is torch.nn.ModuleList)
        del blocks[last + 1 :]
        for block in blocks:
            block.register_forward_pre_hook(self._take_input, with_kwargs=True)
        encoder.register_forward_hook(lambda _, given, output: self.states.append(output[0]))

    def _take_input(self, _: Any, given: tuple[Any, ...], named: dict[str, Any]) -> None:
        self.states.append(given[0] if given else named["hidden_states"])


class _Encoder:
    """A loaded encoder, whose frame `i` is centred on the sample `first + i * stride`."""

    def __init__(self, features: HuggingFace) -> None:
        features.check()
        import transformers

        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        place: dict[str, Any] = {
            "pretrained_model_name_or_path": features.model,
            "revision": features.revision,
            "trust_remote_code": features.remote_code,
        }
        try:
            self.extractor = transformers.AutoFeatureExtractor.from_pretrained(**place)
            # A configuration may name an attention kernel on the hub, which is remote code too.
            network, loading = transformers.AutoModel.from_pretrained(
                **place, attn_implementation="eager", output_loading_info=True
            )
        except Exception as error:  # the model's own code may raise anything
            raise ConfigError(f"{features.model}: cannot be loaded ({one_line(error)})") from error
        # The embedding of masked frames serves only in training, and some checkpoints omit it.
        if missing := sorted(key for key in loading["missing_keys"] if "masked_spec" not in key):
            raise ConfigError(f"{features.model}: its checkpoint lacks the weights {missing[0]}")
        if network.config.model_type == "whisper":
            network, self.stride, reach = network.encoder, 2 * self.extractor.hop_length, 1
        else:
            self.stride = reach = 1
            config = network.config
            for size, step in zip(config.conv_kernel, config.conv_stride, strict=True):
                reach, self.stride = reach + (size - 1) * self.stride, self.stride * step
        self.first, self.shortest = (reach - 1) / 2, reach + self.stride
        self.layers = _Layers()
        self.layers.watch(network, max(features.layers))
        self.device = default_device()
        self.network, self.features = network.float().eval().to(self.device), features

    @torch.inference_mode()
    def at(self, samples: Samples, centres: Array) -> Array:
        """Encode `samples`, and interpolate the layers at `centres`, which count samples."""
        samples = np.pad(samples, (0, max(self.shortest - len(samples), 0)))
        rate = self.features.sample_rate
        given = self.extractor(samples, sampling_rate=rate, return_tensors="pt")
        heard = given[self.extractor.model_input_names[0]].float().to(self.device)
        states = self.layers.states = []
        self.network(heard)
        layers = torch.stack([states[layer][0] for layer in self.features.layers], dim=1)
        frames = _SCALE * torch.nn.functional.layer_norm(layers, layers.shape[-1:]).flatten(1)
        places = ((centres - self.first) / self.stride).clip(0, len(frames) - 1)
        return TimeMap(places).frames(frames.cpu().numpy())


_loaded = functools.lru_cache(maxsize=1)(_Encoder)


def hidden_states(features: HuggingFace, samples: Samples) -> Array:
    """Compute `(1 + len // hop, bands)` values, with frame `t` centred on sample `t * hop`.

    Each layer of each frame is normalised. A process loads the encoder once.
    """
    with _LOADING:
        encoder = _loaded(features)
    centres = np.arange(1 + len(samples) // features.hop) * features.hop
    if len(samples) <= _HEARD_AT_ONCE * features.sample_rate:
        return encoder.at(samples, centres)
    context, parts = round(CONTEXT * features.sample_rate), []
    count = -(-len(centres) // int((_HEARD_AT_ONCE - 2 * CONTEXT) * features.fps))
    for kept in np.array_split(centres, count):
        start = max(kept[0] - context, 0)
        parts.append(encoder.at(samples[start : kept[-1] + context], kept - start))
    return np.concatenate(parts)
