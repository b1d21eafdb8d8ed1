"""The example models that ship in the package."""

import os
import re

from sdif.model.errors import InputError, Problem, did_you_mean
from sdif.output.files import check_target, write_whole
from sdif.resources import data_folder


def list_examples() -> dict[str, str]:
    """The title of each example."""
    texts = {path.stem: path.read_text(encoding="utf-8") for path in sorted(data_folder("models").glob("*.eqn"))}
    return {name: "".join(re.findall('(?m)^title "(.*)"', text)) for name, text in texts.items()}


def copy_example(name: str, output: str) -> list[str]:
    """Copy the model and its readings, unless that would overwrite something else."""
    name = name.removesuffix(".eqn")
    if name not in list_examples():
        raise InputError(
            f"there is no example '{name}'{did_you_mean(name, list_examples()) or '; `sdif examples` lists them'}"
        )
    stem = os.path.normpath(os.path.join(output, name)) if os.path.isdir(output) else output
    files = {
        stem if stem == output and path.suffix == ".eqn" else stem.removesuffix(".eqn") + path.suffix: path.read_bytes()
        for path in sorted(data_folder("models").glob(f"{name}.*"), reverse=True)
    }
    for target, content in files.items():
        check_target(target, [])
        if os.path.isfile(target):
            with open(target, "rb") as stream:
                if stream.read() != content:
                    raise InputError(
                        Problem("this file exists, and will not be overwritten; choose another with -o", target)
                    )
    for target, content in files.items():
        write_whole(target, content)
    return list(files)
