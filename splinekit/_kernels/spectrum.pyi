from splinekit._core.types import Floats

def shrink(
    spectrum: Floats, signal: Floats, log_lams: Floats, squared: bool, out: Floats
) -> None: ...
