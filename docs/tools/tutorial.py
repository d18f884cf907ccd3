"""Runs the tutorial's commands, and puts what they print under them.

In a `console` block, a line that starts with `$ ` is a command, and the other lines are output. A command must succeed,
unless it ends with the comment `# fails`. The README quotes commands of the tutorial, and gets the same output.
"""

import re
import shlex
import shutil
import subprocess
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path

from docs.tools.common import DOCS, ROOT, indexctl

TUTORIAL = DOCS / "tutorial/index.md"
README = ROOT / "README.md"

_BLOCK = re.compile(r"(?ms)^```console\n(.*?)^```$")
_READERS_FOLDER = "~/tutorial"


def pages(folder: Path) -> dict[Path, str]:
    """The tutorial and the README with fresh output. `INDEX_CORE_HOME` must be `folder / "home"`, with no data."""
    shutil.copytree(DOCS / "tutorial/files", folder, dirs_exist_ok=True)
    first_outputs: dict[str, str] = {}

    def run(command: str) -> str:
        output = _run(command).replace(str(folder), _READERS_FOLDER)
        first_outputs.setdefault(command, output)
        return output

    def quote(command: str) -> str:
        if command not in first_outputs:
            raise LookupError(f"The README shows `{command}`, which the tutorial does not run.")
        return first_outputs[command]

    with chdir(folder):
        tutorial = _with_output(TUTORIAL.read_text(), run)
    return {TUTORIAL: tutorial, README: _with_output(README.read_text(), quote)}


def _with_output(text: str, output_of: Callable[[str], str]) -> str:
    def fill(block: re.Match[str]) -> str:
        commands = re.findall(r"(?m)^\$ (.*)", block[1])
        return "```console\n" + "".join(f"$ {command}\n{output_of(command)}" for command in commands) + "```"

    return _BLOCK.sub(fill, text)


def _run(command: str) -> str:
    program, *arguments = shlex.split(command, comments=True)
    if program == "indexctl":
        status, output = indexctl(*arguments)
    else:
        done = subprocess.run([program, *arguments], capture_output=True, text=True, check=False)
        status, output = done.returncode, done.stdout + done.stderr
    if status != (1 if command.endswith("# fails") else 0):
        raise RuntimeError(f"The tutorial's `{command}` exited with {status}:\n{output}")
    return "".join(f"{line.rstrip()}\n" for line in output.splitlines())
