"""YAML as people write it."""

import re
from typing import Any

import yaml

from beatssl.common import storage
from beatssl.common.text import read_text
from beatssl.common.units import Uri
from beatssl.errors import ConfigError, DataError


class _Loader(yaml.SafeLoader):
    """Reads `1e-4` as a number, and refuses a key given twice instead of keeping the last."""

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
    try:
        values = parse_yaml(read_text(path), path)
    except DataError as error:
        raise ConfigError(str(error)) from error
    if not isinstance(values, dict):
        raise ConfigError(f"{path}: a {kind} file is a mapping of keys, such as `{example}`")
    return values


def parse_yaml(text: str, source: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces" if "\\t" in (error.problem or "") else ""
        raise ConfigError(f"{source}{line}: {error.problem}{hint}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise ConfigError(f"{source}: not YAML ({' '.join(str(error).split())})") from error
