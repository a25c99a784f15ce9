"""Runs the conformance tests of google/cel-spec through the binary.

Usage: python e2e/expressions/conformance.py BINARY CEL_SPEC_CHECKOUT

A test does not apply if it needs protocol buffers, a container, unknowns, the type checker or `cel.block`.
"""

import ast
import json
import re
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Message = dict[str, list[Any]]

TOKEN = re.compile(r"""#.*|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|\[[\w./]+\]|[\w.+-]+|[{}<>]""")
NEEDS_MORE = re.compile(r"TestAllTypes|google\.protobuf\.\w+\s*\{|cel\.(expr|block|index|iterVar)|Enum|proto\.\w+Ext")
UNSUPPORTED_FIELDS = {"container", "check_only", "unknown", "any_unknowns", "disable_macros"}


class NotApplicable(Exception):
    pass


@dataclass
class Case:
    name: str
    source: str
    expects_failure: bool


def parse(tokens: list[str]) -> Message:
    """One message of a text protobuf. It takes its tokens from the end of the list."""
    message: Message = defaultdict(list)
    while tokens and (name := tokens.pop()) not in ("}", ">"):
        if tokens[-1] in ("{", "<"):
            tokens.pop()
            message[name].append(parse(tokens))
        elif tokens[-1][0] in "\"'":
            text = b""
            while tokens and tokens[-1][0] in "\"'":
                text += unquote(tokens.pop())
            message[name].append(text)
        else:
            message[name].append(tokens.pop())
    return dict(message)


def unquote(token: str) -> bytes:
    def piece(match: re.Match[str]) -> str:
        text = match[0] if match[0][0] != "\\" or match[0][1] not in "uU" else chr(int(match[0][2:], 16))
        return text if text[0] == "\\" and len(text) > 1 else "".join(f"\\x{byte:02x}" for byte in text.encode())

    pieces = re.sub(r"\\u\w{4}|\\U\w{8}|\\x\w\w|\\[0-7]{1,3}|\\.|.", piece, token[1:-1])
    return bytes(ast.literal_eval("b'" + pieces.replace("\\?", "?") + "'"))


def literal(value: Message) -> str:
    """A `cel.expr.Value`, written in CEL."""
    ((kind, (content,)),) = value.items()
    match kind:
        case "null_value":
            return "null"
        case "bool_value":
            return str(content).lower()
        case "int64_value":
            return str(content)
        case "uint64_value":
            return f"{content}u"
        case "double_value":
            return f"double('{float(content)}')".replace("inf", "Infinity").replace("nan", "NaN")
        case "string_value":
            return json.dumps(content.decode(), ensure_ascii=False)
        case "bytes_value":
            return "b'" + "".join(f"\\x{byte:02x}" for byte in content) + "'"
        case "type_value":
            return str(content.decode())
        case "list_value":
            return "[" + ", ".join(map(literal, content.get("values", []))) + "]"
        case "map_value":
            entries = [f"{literal(it['key'][0])}: {literal(it['value'][0])}" for it in content.get("entries", [])]
            return "{" + ", ".join(entries) + "}"
    raise NotApplicable


def case(name: str, test: Message) -> Case:
    source = test["expr"][0].decode()
    if UNSUPPORTED_FIELDS & set(test) or NEEDS_MORE.search(source):
        raise NotApplicable
    for binding in test.get("bindings", []):
        variable, value = binding["key"][0].decode(), binding["value"][0]
        if (
            "." in variable
            or variable in ("true", "false", "null")
            or "value" not in value
            or re.search(rf"(?<![\w)\]])\.{variable}\b", source)
        ):
            raise NotApplicable
        source = f"[{literal(value['value'][0])}].map({variable}, {source}\n)[0]"
    if {"eval_error", "any_eval_errors"} & set(test):
        return Case(name, f"[{source}\n].size() == 1", True)
    expected = test.get("value") or test.get("typed_result", [{}])[0].get("result") or [{"bool_value": ["true"]}]
    wanted = literal(expected[0])
    same = "it != it" if wanted == "double('NaN')" else f"it == {wanted} && type(it) == type({wanted})"
    return Case(name, f"[{source}\n].all(it, {same})", False)


def cases(checkout: Path) -> Iterator[Case]:
    for path in sorted((checkout / "tests/simple/testdata").glob("*.textproto")):
        tokens = [token for token in TOKEN.findall(path.read_text()) if token[0] != "#"]
        for section in parse(tokens[::-1]).get("section", []):
            for test in section.get("test", []):
                try:
                    yield case(f"{path.stem}/{section['name'][0].decode()}/{test['name'][0].decode()}", test)
                except NotApplicable:
                    continue


def outcome(binary: str, file: Path, source: str) -> tuple[str, str]:
    """Whether the expression is `refused`, `failing`, `true` or `false`, with the reason."""
    specs = {
        "AccessControlPolicy": {},
        "RuleBody": {"expression": source},
        "EndpointRule": {"policyRef": {"name": "it"}, "endpoint": "/@get", "reqAcc": ["it"]},
    }
    head = {"apiVersion": "sluicegate.dev/v1alpha1", "metadata": {"name": "it"}}
    documents = [json.dumps(head | {"kind": kind, "spec": spec}, ensure_ascii=False) for kind, spec in specs.items()]
    file.write_text("\n---\n".join(documents).replace("\x7f", "\\u007f"))
    checked = subprocess.run([binary, "check", "-f", file], capture_output=True, text=True, check=False)
    if checked.returncode:
        return "refused", checked.stdout.partition("\n")[0]
    explained = subprocess.run(
        [binary, "explain", "-f", file, "GET", "/", "-o", "json"], capture_output=True, check=False
    )
    answer = json.loads(explained.stdout)
    return "true" if answer["allowed"] else "failing" if answer["code"] == "cel-evaluation" else "false", ""


def main(binary: str, checkout: str) -> int:
    counts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for it in cases(Path(checkout)):
            found, reason = outcome(binary, Path(folder) / "rule.yaml", it.source)
            if it.expects_failure:
                verdict = "right" if found in ("refused", "failing") else "wrong"
            else:
                verdict = {"true": "right", "false": "wrong"}.get(found, found)
            counts[verdict] += 1
            if verdict != "right":
                print(f"{verdict}: {it.name} {reason}")
    print(
        f"{counts.total()} tests:", ", ".join(f"{counts[it]} {it}" for it in ("right", "wrong", "failing", "refused"))
    )
    return 1 if counts["wrong"] or counts["failing"] else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
