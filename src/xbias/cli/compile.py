"""``xbias compile``."""

import typer

from xbias.errors import XbiasError


def compile() -> None:
    """Compile the kernels of the usual corrections now, as when an image is built."""
    from xbias.compiling.parallel import AHEAD, cache_folder, compile_all
    from xbias.compiling.usual import USUAL

    if not (folder := cache_folder()):
        raise XbiasError(
            "Neither the folder of xbias nor the user's cache can be written, so compiled kernels "
            "cannot be kept. Set NUMBA_CACHE_DIR to a folder that can."
        )
    AHEAD.stop()
    compile_all(USUAL)
    for each in USUAL:
        each.kernel.compile(each.signature)  # It loads those of the other processes.
    typer.echo(f"The kernels are in {folder}")
