"""Parses source code, and turns records into JSON and back."""

import argparse
import ast
import json
import sys

scale = int(sys.argv[1])
with open(argparse.__file__, encoding="utf-8") as module:
    source = module.read()
trees = [ast.parse(source) for _ in range(scale)]
print(sum(1 for tree in trees for _ in ast.walk(tree)))

records = [{"id": i, "name": f"item {i}", "tags": [str(i % 7), str(i % 13)]}
           for i in range(scale * 8000)]
for _ in range(3):
    records = json.loads(json.dumps(records))
groups = {}
for record in records:
    groups.setdefault(tuple(record["tags"]), []).append(record["name"].upper())
print(len(groups), sum(len(" ".join(names).split()) for names in groups.values()))
