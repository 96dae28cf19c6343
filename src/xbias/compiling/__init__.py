"""Making the wait for the kernels short, and telling of it. It is imported with them."""

from numba.core import event

from xbias.compiling.notice import CompileNotice
from xbias.compiling.parallel import AHEAD

event.register("numba:compile", CompileNotice())
event.register("numba:compile", AHEAD)
