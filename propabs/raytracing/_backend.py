"""Makes sure that Sionna can run before it is imported: a bad LLVM would abort or hang the process."""

import os
import subprocess
import sys
from functools import cache

from propabs._errors import PropabsError

_OLDEST_LLVM = 17

# It runs in a process of its own, because Dr.Jit can spin forever after it has turned down an LLVM.
_PROBE = """
import faulthandler, os
import drjit as dr
print(dr.detail.llvm_version()[0], flush=True)
faulthandler.dump_traceback_later(8, exit=True)
gpus = dr.JitBackend.CUDA, dr.JitBackend.Metal
if dr.detail.llvm_version()[0] < {oldest} and any(map(dr.has_backend, gpus)):
    print("gpu", flush=True)
os._exit(0)
"""


@cache
def check_backend() -> None:
    """Return if there is a GPU or a usable LLVM; otherwise say how to get one."""
    probe = subprocess.run([sys.executable, "-c", _PROBE.format(oldest=_OLDEST_LLVM)], capture_output=True, text=True)
    answer = probe.stdout.split()
    found = next((int(word) for word in answer if word.isdigit()), 0)
    if found >= _OLDEST_LLVM or "gpu" in answer:
        return
    install = {"darwin": "brew install llvm", "win32": "winget install LLVM.LLVM"}
    chosen = os.environ.get("DRJIT_LIBLLVM_PATH")
    raise PropabsError(
        f"Ray tracing on a CPU needs LLVM {_OLDEST_LLVM} or newer, and found {found or 'no usable one'}. "
        f"Install it with: {install.get(sys.platform, 'sudo apt-get install libllvm19')}\n"
        + (
            f"DRJIT_LIBLLVM_PATH is {chosen}: unset it, or point it to the new library."
            if chosen
            else "If it is installed already, set DRJIT_LIBLLVM_PATH to its shared library."
        )
    )
