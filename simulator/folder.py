"""Makes the folder that a long command writes to, before the command spends any time."""

from collections.abc import Iterable
from pathlib import Path

from policies.core.errors import InputError
from policies.core.flags import refuse_dash
from simulator.files.output import check_outputs


def prepare_folder(folder: Path, outputs: Iterable[Path], inputs: list[Path]) -> None:
    refuse_dash("--out", str(folder), "folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder}: {error.strerror}; choose another --out"
        ) from None
    for path in outputs:
        check_outputs({"--out": path}, inputs)
