"""Let `rbacctl parity` test your own helper. Run this with the Python that has your helper's packages."""

import argparse
import asyncio
import enum
import importlib
import inspect
import json
import os
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path

from umaauthz_ref.protocol import Question, questions

Helper = Callable[[str, str, str], object]


class Output:
    """Keeps standard output for the protocol alone, so that nothing the helper prints can corrupt it."""

    def __init__(self) -> None:
        self._protocol = os.fdopen(os.dup(1), "wb")
        printed, printer = os.pipe()
        os.dup2(printer, 1)
        os.close(printer)
        self._relay = threading.Thread(target=self._sort, args=(printed,), daemon=True)
        self._relay.start()

    def send(self, line: bytes) -> None:
        self._protocol.write(line + b"\n")  # one write to a buffered file, which has a lock
        self._protocol.flush()

    def close(self) -> None:
        sys.stdout.flush()
        os.dup2(2, 1)
        self._relay.join(timeout=1)  # a child of the helper may hold the pipe open

    def _sort(self, printed: int) -> None:
        for line in os.fdopen(printed, "rb"):
            if line.startswith(b"AUDIT {"):
                self.send(line.rstrip())
            else:
                os.write(2, line)


def load(module: str, name: str) -> Helper:
    root = Path.cwd()
    if module.endswith(".py"):
        # Import a file as a part of its packages, so that its relative imports work.
        path = Path(module).resolve()
        if not path.is_file():
            sys.exit(f"{module} does not exist; give a .py file, or a dotted module name")
        root = next(folder for folder in path.parents if not (folder / "__init__.py").exists())
        module = ".".join(path.relative_to(root).with_suffix("").parts)
    sys.path[:1] = [str(root), str(Path.cwd())]  # in place of this script's folder
    helper: Helper | None = getattr(importlib.import_module(module), name, None)
    if not callable(helper):
        sys.exit(f"{module} has no function {name}; name yours after the module")
    return helper


def field(result: object, name: str) -> object:
    value = result.get(name) if isinstance(result, Mapping) else getattr(result, name, None)
    if isinstance(value, enum.Enum):
        return value.value if isinstance(value.value, str) else value.name
    return value


async def ask(helper: Helper, q: Question) -> dict[str, object]:
    """A failure gets a reason outside the contract, so that it never agrees with another helper's denial."""
    try:
        result = helper(q.token, q.resource, q.scope)
        if inspect.isawaitable(result):
            result = await result
        allowed = field(result, "allowed")
        texts = {name: str(value) for name in ("reason", "source") if (value := field(result, name)) is not None}
    except Exception as error:
        message = str(error).replace(q.token, "[token]") if q.token else str(error)
        return {"allowed": False, "reason": "HELPER_THREW", "detail": f"{type(error).__name__}: {message}"}
    if not isinstance(allowed, bool):
        return {"allowed": False, "reason": "HELPER_BAD_RESULT"}
    return {"allowed": allowed, **texts}


async def serve(helper: Helper, output: Output) -> None:
    async for question in questions():
        output.send(json.dumps({"id": question.id, **await ask(helper, question)}).encode())
    if background := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.wait(background, timeout=1)  # the helper may have a write under way


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("module", help="a .py file, or a dotted module name")
    parser.add_argument("function", nargs="?", default="require_rbac_permission")
    args = parser.parse_args()
    output = Output()
    try:
        asyncio.run(serve(load(args.module, args.function), output))
    finally:
        output.close()


if __name__ == "__main__":
    main()
