"""The real program: CPython parses part of its standard library, keeping the latest trees."""

import ast
import collections
import pathlib

trees: collections.deque[ast.Module] = collections.deque(maxlen=15)
for path in sorted(pathlib.Path(ast.__file__).parent.glob("*.py"))[:20]:
    trees.append(ast.parse(path.read_bytes()))
