"""Run Markdown pages' examples: their Python blocks, and the `varxl` lines of shell blocks."""

import contextlib
import re
import shlex
import sys
import tempfile
import types
from pathlib import Path

from varxl._cli.main import main


def run_command(arguments):
    """In this process, since starting Python takes longer than most examples."""
    try:
        main(arguments)
    except SystemExit as stop:
        if stop.code:
            raise


def run_page(page):
    """Run one page's examples in order, in a folder and a module of their own; count them."""
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    module = sys.modules["example"] = types.ModuleType("example")
    count = 0
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for language, code in blocks:
            if language == "python":
                exec(compile(code, str(page), "exec"), module.__dict__)
                count += 1
                continue
            for line in re.findall(r"^varxl .*", code, re.M):
                run_command(shlex.split(line, comments=True)[1:])
                count += 1
    return count


if __name__ == "__main__":
    sys.exit(not all(run_page(Path(name).resolve()) for name in sys.argv[1:]))
