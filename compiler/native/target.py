"""The processor that code is made for."""

from functools import cache
from typing import NamedTuple

import llvmlite.binding as llvm


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str
    """As LLVM lists them: "+avx2,-avx512f"."""

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def is_x86(self) -> bool:
        return self.triple.startswith("x86_64")

    @property
    def register_lanes(self) -> int:
        """How many doubles one vector register holds."""
        return 8 if self.has("avx512f") else 4 if self.has("avx") else 2

    @property
    def has_mask_registers(self) -> bool:
        return self.has("avx512f")

    @property
    def has_fma(self) -> bool:
        return self.has("fma") or self.triple.startswith(("aarch64", "arm64"))


@cache
def host() -> Target:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        # The name alone could promise instructions that a virtual machine has switched off.
        return Target(llvm.get_process_triple(), "generic", "")
    return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)
