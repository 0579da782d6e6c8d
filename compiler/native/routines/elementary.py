"""The elementary functions, as vector code that never calls the C library.

Each is within two units of the last place, and gives C99's results at zeros, infinities, NaN and negative bases.
A thread that flushes subnormal numbers to zero sees them as zero here too. On one target, a lane's result depends on
that lane's operands alone: not on the width of the vector, on `inline`, or on how the caller is optimised.

`inline` writes the usual case in place, which is quicker to run and slower to compile.
"""

from thiele.compiler.native.routines.exponential import exp
from thiele.compiler.native.routines.logarithm import log, log1p
from thiele.compiler.native.routines.powers import constant_power, power
from thiele.compiler.native.routines.survival import survival

__all__ = ["constant_power", "exp", "log", "log1p", "power", "survival"]
