"""Semi-supervised training (Abeßer, Nadar and Grollmisch).

It has no pretext task. Its two losses are settings of fine-tuning, which any method can use.
"""

from typing import ClassVar, Literal

from beatssl.methods._base import Method


class Semi(Method):
    name: Literal["semi"] = "semi"
    pretrains: ClassVar[bool] = False


METHOD = Semi
