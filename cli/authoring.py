"""The commands for writing specs: `new`, `fmt` and `lsp`."""

import shutil
from functools import partial
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from thiele.cli.options import reporting
from thiele.cli.saving import Writers, write_whole
from thiele.errors import fault, wrong_call
from thiele.internal.editing import laid_out, read_text

_STARTERS = Path(str(files("thiele.specs").joinpath("starters")))


def new(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where the project goes.")],
    template: Annotated[str, typer.Option(metavar="NAME", help="term, annuity, universal_life or valuation.")] = "term",
) -> None:
    """Start a working project."""
    with reporting():
        starters = {each.name: each for each in sorted(_STARTERS.iterdir())}
        if template not in starters:
            raise wrong_call(f"there is no template '{template}'", f"the templates are {', '.join(starters)}")
        originals = [each for each in sorted(starters[template].rglob("*")) if each.is_file()]
        writers: Writers = {
            folder / each.relative_to(starters[template]): partial(shutil.copyfile, each) for each in originals
        }
        if there := next((file for file in writers if file.exists()), None):
            raise fault(f"{there} is already there", None, "choose another folder")
        for home in dict.fromkeys(sorted(file.parent for file in writers)):
            write_whole(home, {file: write for file, write in writers.items() if file.parent == home}, [])
        print(f"Started {folder}. Next: thiele run {folder / 'model.thiele'}")


def fmt(
    specs: Annotated[list[Path], typer.Argument(metavar="SPEC...", help="The files to lay out.")],
    check: Annotated[bool, typer.Option("--check", help="Change nothing, and fail if a file would change.")] = False,
) -> None:
    """Lay specs out, keeping their comments and line breaks."""
    with reporting():
        texts = {spec: read_text(spec) for spec in specs}
        changed = {spec: tidy for spec, text in texts.items() if (tidy := laid_out(spec, text)) != text}
        for spec, tidy in changed.items():
            if not check:
                write_whole(real := spec.resolve(), {real: partial(_rewrite, real, tidy)}, [])
            print(f"{spec}: {'would be' if check else 'now'} laid out")
    raise typer.Exit(int(check and bool(changed)))


def _rewrite(original: Path, text: str, draft: Path) -> None:
    draft.write_text(text, encoding="utf-8")
    shutil.copymode(original, draft)


def lsp() -> None:
    """Serve an editor, over standard input and output."""
    with reporting():
        if not find_spec("pygls"):
            raise fault("the language server needs pygls", None, "install Thiele with its 'lsp' extra")
    from thiele.cli.language_server import server

    server.start_io()
