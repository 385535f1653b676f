"""The corpora that have a layout of their own."""

from beatssl.corpora.unlabelled import fma, jamendo, magnatagatune

LAYOUTS = {module.LAYOUT.name: module.LAYOUT for module in (fma, magnatagatune, jamendo)}
