"""YAML as people write it."""

import re
from typing import Any

import yaml

from beatssl.common import storage
from beatssl.common.invisible import ODD_SPACES, without_zero_width
from beatssl.common.text import read_text
from beatssl.common.units import Uri
from beatssl.errors import ConfigError, DataError, StorageError

_QUOTED = re.compile(r"""((?<![^\s\[{,])(?:"(?:[^"\\\n]|\\.)*"|'(?:[^'\n]|'')*'))""")
_LAYOUT_SPACE = re.compile(r"(?:^\s*-|^|[:,\[{])\s+|\s+(?:$|[:,\]}#])", re.MULTILINE)
MOST_DEPTH = 32
_MOST_BYTES = 16_000_000  # a run's config.yaml may list 100,000 audio files
_MOST_REPEATED = 100_000  # values that aliases stand for


class _Loader(yaml.SafeLoader):
    """Reads `1e-4` as a number, and refuses a key given twice instead of keeping the last.

    It also refuses nesting and aliases that would cost far more than the text's length.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._repeated = 0
        self._extents: dict[yaml.Node, tuple[int, int]] = {}
        """The number of values and of levels in each finished node."""

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        event = self.peek_event()
        self._depth += 1
        self._require(self._depth <= MOST_DEPTH, f"nested over {MOST_DEPTH} deep", event)
        node = super().compose_node(parent, index)
        assert node is not None
        self._depth -= 1
        if isinstance(event, yaml.AliasEvent):
            self._require(node in self._extents, f"*{event.anchor} is a part of itself", event)
            values, levels = self._extents[node]
            self._repeated += values
            problem = f"its aliases stand for over {_MOST_REPEATED:,} values"
            self._require(self._repeated <= _MOST_REPEATED, problem, event)
            self._require(
                self._depth + levels <= MOST_DEPTH, f"nested over {MOST_DEPTH} deep", event
            )
            return node
        parts = [] if isinstance(node, yaml.ScalarNode) else node.value
        if isinstance(node, yaml.MappingNode):
            parts = [part for pair in parts for part in pair]
        sizes, depths = zip((0, 0), *map(self._extents.__getitem__, parts), strict=True)
        self._extents[node] = 1 + sum(sizes), 1 + max(depths)
        return node

    @staticmethod
    def _require(holds: bool, problem: str, event: Any) -> None:
        if not holds:
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                problem = f"the key '{key.value}' is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)


def read_mapping(path: Uri, kind: str, example: str) -> dict[str, Any]:
    """The keys of a file. An error calls it a `kind` file, and offers the `example` of a key."""
    if not storage.is_file(path):
        raise ConfigError(f"{path}: no such {kind} file")
    if storage.stat(path).size > _MOST_BYTES:
        raise ConfigError(f"{path}: a {kind} file may have at most {_MOST_BYTES // 10**6} MB")
    try:
        values = parse_yaml(read_text(path), path)
    except StorageError:
        raise
    except DataError as error:
        raise ConfigError(str(error)) from error
    if not isinstance(values, dict):
        raise ConfigError(f"{path}: a {kind} file is a mapping of keys, such as `{example}`")
    return values


def _as_typed(text: str) -> str:
    """Pasted YAML without its invisible characters. What stands in quotes is left as it is.

    A folder's name may hold an odd space, so one inside a value is replaced only if the text
    also uses that kind to indent or to separate.
    """
    if text.isascii():
        return text
    parts = _QUOTED.split(text)
    parts[::2] = map(without_zero_width, parts[::2])
    layout = "".join(_LAYOUT_SPACE.findall("_".join(parts[::2])))
    plain = {ord(space): " " for space in ODD_SPACES if space in layout}
    parts[::2] = [part.translate(plain) for part in parts[::2]]
    return "".join(parts)


def parse_yaml(text: str, source: str) -> Any:
    try:
        return yaml.load(_as_typed(text), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces" if "\\t" in (error.problem or "") else ""
        raise ConfigError(f"{source}{line}: {error.problem}{hint}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise ConfigError(f"{source}: not YAML ({' '.join(str(error).split())})") from error
