"""These helpers press Tab in a real shell."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
_STARTS = {
    "bash": ("bash --norc -i", ""),
    "zsh": ("zsh -f -i", "bindkey -e; autoload -U compinit; compinit -u -D"),
}


def completed(shell, setup, line, folder, **variables):
    """Return what `line` becomes, if there is one way to go on."""
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    env = os.environ | {"PATH": PATH, "HOME": str(folder), "TERM": "xterm"} | variables
    settings = {"cwd": folder, "env": env, "timeout": 120, "check": True}
    if shell == "fish":
        script = f"{setup} | source; complete --do-complete '{line}'"
        offers = subprocess.run(["fish", "-c", script], capture_output=True, **settings).stdout
        words = [offer.partition("\t")[0] for offer in offers.decode().splitlines()]
        return f"{line.rpartition(' ')[0]} {words[0]}" if len(words) == 1 else line
    command, prelude = _STARTS[shell]
    # After Tab, Ctrl-A goes back to the start of the line, to have it saved and not run.
    keys = f"{prelude}\nsource <({setup})\n{line}\t\x01echo >.line \nexit\n"
    keyboard, terminal = os.openpty()
    with open(keyboard, "wb", buffering=0) as typing, open(terminal) as stdin:
        typing.write(keys.encode())
        streams = {"stdin": stdin, "stdout": stdin, "stderr": stdin}
        subprocess.run(command.split(), start_new_session=True, **streams, **settings)
    return (folder / ".line").read_text().strip()
