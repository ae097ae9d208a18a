"""From PTX, as NVRTC writes it, to C: a module's layout and operands. instructions.py has their meaning."""

import re
from typing import NamedTuple

from .instructions import Instruction, bits_in, translate_instruction

_ENTRY = re.compile(r"\.entry ([\w$]+)\(([^)]*)\)[^{]*\{(.*?)\n\}\s*?\n(?=\s*(?:\.visible|\.entry|\Z))", re.S)
_VARIABLE = re.compile(
    r"(?P<space>\.(?:shared|local|global|const))\s+\.align \d+\s+\.(?P<type>\w+)\s+(?P<name>[\w$]+)"
    r"(?:\[(?P<length>\d*)\])?(?:\s*=\s*(?P<values>[^;]*))?;"
)
_SPECIAL = {
    "%laneid": "(t->tid % 32)",
    "WARP_SZ": "32",
    **{f"%{name}.x": f"t->{name}" for name in ("tid", "ntid", "ctaid", "nctaid")},
    **{f"%{name}.{axis}": "0" for name in ("tid", "ctaid") for axis in "yz"},
    **{f"%{name}.{axis}": "1" for name in ("ntid", "nctaid") for axis in "yz"},
}


class Variable(NamedTuple):
    space: str
    name: str
    type: str
    bytes: int  # 0 for shared memory whose size the launch gives
    values: str | None


def translate(ptx):
    """C source that defines a `Kernel` named kernel_NAME for each entry."""
    ptx = re.sub(r"//.*|^\s*\.(?:loc|file|pragma)\b.*", "", ptx, flags=re.M) + "\n"
    variables = _variables(_ENTRY.sub("", ptx))
    parts = ['#include "kernel.h"']
    for each in variables:
        if each.space != ".shared":
            values = re.sub(r"\b0[fd](?=[0-9A-F]{8})", "0x", each.values or "0").strip("{} ")
            count = each.bytes * 8 // bits_in(each.type)
            parts.append(f"static _Alignas(16) u{bits_in(each.type)} {each.name}[{count}] = {{{values}}};")
    parts += [_kernel(*entry.groups(), variables) for entry in _ENTRY.finditer(ptx)]
    return "\n".join(parts)


def _variables(text):
    found = []
    for match in _VARIABLE.finditer(text):
        length = 1 if match["length"] is None else int(match["length"] or 0)
        size = length * bits_in(match["type"]) // 8
        found.append(Variable(match["space"], match["name"], match["type"], size, match["values"]))
    return found


def _kernel(name, parameters, body, module_variables):
    declared = re.findall(r"\.([bsuf]\d+) [^,]*?([\w$]+_param_\d+)(?:\[(\d+)\])?", parameters)
    scope = Scope([parameter for _, parameter, _ in declared], module_variables + _variables(body))
    code = [line for statement in _VARIABLE.sub("", body).split(";") for line in _statement(statement, scope)]
    resumptions = "".join(f"case {k}: goto resume_{k}; " for k in range(1, scope.waits + 1))
    sizes = [str(bits_in(kind) // 8 * int(length or 1)) for kind, _, length in declared]
    lines = "\n".join(code)
    return f"""
static enum Stop run_{name}(Thread* t) {{
u64* r = t->registers;
switch (t->resume) {{ {resumptions} }}
{lines}
return DONE;
}}
static const u32 sizes_{name}[] = {{{", ".join(sizes)}}};
const Kernel kernel_{name} = {{run_{name}, {scope.words}, {scope.shared_bytes},
{len(sizes)}, sizes_{name}}};"""


def _statement(text, scope):
    """Labels, and then at most one instruction. Braces only limit names, and may be dropped."""
    while prefix := re.match(r"\s*(?:[{}]|([\w$]+):(?!:))", text):
        if prefix[1]:
            yield f"{prefix[1]}: ;"
        text = text[prefix.end() :]
    parsed = re.fullmatch(r"\s*(?:@(\S+)\s+)?([a-z][\w.:]*)\s*(.*?)\s*", text, re.S)
    if parsed:  # otherwise a declaration
        predicate, name, operands = parsed.groups()
        operands = re.findall(r"\{[^}]*\}|\[[^\]]*\]|[^,\s]+", operands)
        code = translate_instruction(Instruction(name, operands, scope))
        yield f"if ({scope.bits(predicate)}) {{ {code} }}" if predicate else f"{{ {code} }}"


class Scope:
    """Where a kernel's names live. Every register is a word of `r`, whatever its type."""

    def __init__(self, parameters, variables):
        self._places = _SPECIAL | {name: f"(u64)t->arguments[{k}]" for k, name in enumerate(parameters)}
        self._words = self.shared_bytes = self.waits = 0
        for each in sorted(variables, key=lambda each: not each.bytes):
            padded = -(-each.bytes // 16) * 16
            if each.space == ".shared":  # an offset, since such addresses may have only 32 bits
                self._places[each.name] = f"{self.shared_bytes}ul"
                self.shared_bytes += padded
            elif each.space == ".local":
                self._places[each.name] = f"(u64)(r + {self._words})"
                self._words += padded // 8
            else:
                self._places[each.name] = f"(u64){each.name}"

    @property
    def words(self):
        """Even, so that each thread's local memory is aligned to 16 bytes."""
        return self._words + self._words % 2

    def bits(self, operand):
        """A C expression for an operand's bits, which can be assigned to if it is a register."""
        if operand.startswith("!"):
            return f"!{self.bits(operand[1:])}"
        if literal := re.fullmatch(r"0[fFdD]([0-9A-Fa-f]{8,16})", operand):
            return f"0x{literal[1]}ul"
        if re.fullmatch(r"-?(0x[0-9A-Fa-f]+|\d+)U?", operand):
            return f"{int(operand.rstrip('U'), 0) % 2**64}ul"
        if operand not in self._places:
            if not re.fullmatch(r"%[a-z]+\d+|\w+|%SPL?|%temp\w*", operand):
                raise NotImplementedError(f"the operand {operand}")
            self._places[operand] = f"r[{self._words}]"
            self._words += 1
        return self._places[operand]

    def wait(self, reason):
        """C code that hands the processor over, and goes on when the wait has ended."""
        self.waits += 1
        return f"t->resume = {self.waits}; return {reason}; resume_{self.waits}: ;"
