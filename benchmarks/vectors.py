"""Whether the schedulers' machine code does its arithmetic in vector registers."""

import re

import netsim
from netsim.compiled import fast

# x86: v...pd against v...sd. Arm: operands v0.2d against d0.
_PACKED = re.compile(
    r"^\s*v?(?:add|sub|mul|div|sqrt|fn?m\w+)pd\s.*|^\s*f(?:add|sub|mul|div|sqrt|ml[as])\b.*\.2d.*",
    re.M,
)
_SCALAR = re.compile(
    r"^\s*v?(?:add|sub|mul|div|sqrt|fn?m\w+)sd\s|^\s*f(?:add|sub|mul|div|sqrt|madd|msub)\s+d\d",
    re.M,
)


def main() -> None:
    for name in "sefp", "fp", "wmmse", "fixed_interference":
        kernel = vars(type(netsim.make_scheduler(name)))["_kernel"]
        compiled = fast.dispatcher(kernel.function, cached=False)
        assembly = compiled.inspect_asm(compiled.signatures[0])
        packed = _PACKED.findall(assembly)
        widths = {r: sum(r in line for line in packed) for r in ("zmm", "ymm", "xmm", ".2d")}
        found = ", ".join(f"{count} on {register}" for register, count in widths.items() if count)
        print(
            f"{name}: vector arithmetic {found or 'none'}; scalar {len(_SCALAR.findall(assembly))}"
        )
