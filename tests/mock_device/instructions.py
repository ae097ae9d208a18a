"""The meaning of PTX instructions, in C, after NVIDIA's Parallel Thread Execution ISA.

It covers what NVRTC makes of CuPy's kernels and ours. Anything else raises NotImplementedError.
"""

import re

# In these formulas a, b, c and d are the source operands, and n is their width in bits.
INTEGER = {
    "add": "{a} + {b}",
    "sub": "{a} - {b}",
    "neg": "-{a}",
    "abs": "{a} < 0 ? -{a} : {a}",
    "min": "{a} < {b} ? {a} : {b}",
    "max": "{a} > {b} ? {a} : {b}",
    "div": "{b} ? (s128){a} / {b} : -1",
    "rem": "{b} ? (s128){a} % {b} : -1",
    "and": "{a} & {b}",
    "or": "{a} | {b}",
    "xor": "{a} ^ {b}",
    "not": "{n} == 1 ? !{a} : ~{a}",
    "shl": "(u32){b} < {n} ? (u64){a} << {b} : 0",
    "shr": "(s128){a} >> ((u32){b} < {n} ? (u32){b} : {n})",
    "popc": "__builtin_popcountl({a})",
    "clz": "{a} ? __builtin_clzl({a}) - (64 - {n}) : {n}",
    "brev": "reversed({a}, {n})",
    "prmt": "permuted({a}, {b}, {c})",
    "bfi": "({b} & ~(lowest_bits((u8){d}) << (u8){c})) | ({a} & lowest_bits((u8){d})) << (u8){c}",
}
FLOAT = {
    "add": "{a} + {b}",
    "sub": "{a} - {b}",
    "mul": "{a} * {b}",
    "div": "{a} / {b}",
    "rcp": "1 / {a}",
    "neg": "-{a}",
    "abs": "__builtin_fabs{f}({a})",
    "min": "__builtin_fmin{f}({a}, {b})",
    "max": "__builtin_fmax{f}({a}, {b})",
    "sqrt": "__builtin_sqrt{f}({a})",
    "fma": "__builtin_fma{f}({a}, {b}, {c})",
    "copysign": "__builtin_copysign{f}({b}, {a})",
}
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
UNSIGNED_COMPARISONS = {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
TO_WHOLE = {"rzi": "trunc", "rni": "rint", "rmi": "floor", "rpi": "ceil"}
# Other ways to round than to the nearest, saturation, and carries.
UNSUPPORTED = {"rz", "rm", "rp", "sat", "cc", "f16", "bf16", "f16x2"}


def bits_in(kind):
    return 1 if kind == "pred" else int(kind[1:])


def c_type(kind):
    return "_Bool" if kind == "pred" else kind.replace("b", "u")


class Instruction:
    """Such as `add.rn.f64 %fd1, %fd2, %fd3`: an operation, its modifiers and types, and its operands."""

    def __init__(self, name, operands, scope):
        self.name, self.operands, self.scope = name, operands, scope
        self.operation, *self.modifiers = name.split(".")
        self.types = [each for each in self.modifiers if re.fullmatch(r"[bsuf]\d+|pred", each)]
        self.type = self.types[-1] if self.types else "b32"
        self.width = bits_in(self.type)

    def bits(self, k):
        return self.scope.bits(self.operands[k])

    def read(self, k, kind=None):
        """Operand k's value."""
        kind = kind or self.type
        if kind[0] == "f":
            return f"REINTERPRET({kind}, u{bits_in(kind)}, {self._flushed(self.bits(k), kind)})"
        return f"(({c_type(kind)}){self.bits(k)})"

    def write(self, value, kind=None):
        """Store a value in the first operand."""
        kind = kind or self.type
        if kind[0] == "f":
            bits = f"REINTERPRET(u{bits_in(kind)}, {kind}, {value})"
            return f"{self.bits(0)} = {self._flushed(bits, kind)};"
        return f"{self.bits(0)} = ({c_type(kind)})({value});"

    def elements(self, k):
        """The bits of each register in a vector operand, or of a lone one."""
        return [self.scope.bits(each.strip()) for each in self.operands[k].strip("{}").split(",")]

    def pointer(self, k, kind, count=1):
        """Declares `p`, the address in operand k, and checks its alignment."""
        base, _, offset = self.operands[k].strip("[] ").partition("+")
        origin = "(u64)t->shared + (u32)" if "shared" in self.modifiers else ""
        alignment = 1 if "param" in self.modifiers else count * bits_in(kind) // 8
        return (
            f"{kind}* p = ({kind}*)({origin}({self.scope.bits(base.strip())} + {offset or 0}l));"
            f"if ((u64)p % {alignment}) return MISALIGNED;"
        )

    def _flushed(self, bits, kind):
        return f"flushed({bits})" if kind == "f32" and "ftz" in self.modifiers else bits


def translate_instruction(it):
    formulas = FLOAT if it.type[0] == "f" else INTEGER
    if UNSUPPORTED.isdisjoint(it.modifiers):
        if it.operation in formulas:
            sources = dict(zip("abcd", map(it.read, range(1, len(it.operands))), strict=False))
            return it.write(formulas[it.operation].format(**sources, n=it.width, f="f" * (it.width == 32)))
        if it.operation in HANDLERS:
            return HANDLERS[it.operation](it)
    raise NotImplementedError(f"{it.name} {', '.join(it.operands)}")


def _multiply(it):
    """mul and mad on integers."""
    double = f"{it.type[0]}{2 * it.width}"
    kind = double if "wide" in it.modifiers else it.type
    product = f"({double}){it.read(1)} * {it.read(2)}"
    if "hi" in it.modifiers:
        product = f"({product} >> {it.width})"
    return it.write(f"{product} + {it.read(3, kind)}" if it.operation == "mad" else product, kind)


def _funnel_shift(it):
    joined, amount = f"((u64){it.read(2)} << 32 | {it.read(1)})", it.read(3)
    amount = f"({amount} & 31)" if "wrap" in it.modifiers else f"({amount} < 32 ? {amount} : 32)"
    return it.write(f"{joined} << {amount} >> 32" if "l" in it.modifiers else f"{joined} >> {amount}")


def _find_highest_bit(it):
    value = f"(u64)({it.read(1)} < 0 ? ~{it.read(1)} : {it.read(1)})"
    place = f"(63 - __builtin_clzl({value}))"
    found = f"{it.width - 1} - {place}" if "shiftamt" in it.modifiers else place
    return it.write(f"{value} ? {found} : -1", "u32")


def _extract_field(it):
    length = f"(u8){it.bits(3)}"
    at_top = f"({it.type[0]}64)((u64)({it.read(1)} >> (u8){it.bits(2)}) << (64 - {length}))"
    return it.write(f"{length} ? {at_top} >> (64 - {length}) : 0")


def _compare(it):
    """setp and set. A comparison of floats that ends in u also holds if either is NaN."""
    name, a, b = it.modifiers[0], it.read(1), it.read(2)
    if len(it.operands) != 3 or "|" in it.operands[0]:
        raise NotImplementedError(it.name)
    unordered = f"({a} != {a} || {b} != {b})" if it.type[0] == "f" else "0"
    if name in ("nan", "num"):
        holds = unordered if name == "nan" else f"!{unordered}"
    elif sign := (COMPARISONS | UNSIGNED_COMPARISONS).get(name):
        holds = f"!{unordered} && {a} {sign} {b}"
    else:
        holds = f"{unordered} || {a} {COMPARISONS[name[:2]]} {b}"
    if it.operation == "setp":
        return it.write(holds, "pred")
    return it.write(f"({holds}) ? {1 if it.types[0][0] == 'f' else -1} : 0", it.types[0])


def _convert(it):
    target, source = it.types
    value = it.read(1, source)
    for name in TO_WHOLE.keys() & it.modifiers:
        value = f"__builtin_{TO_WHOLE[name]}({value})"
    if source[0] != "f" or target[0] == "f":
        return it.write(value, target)
    width = bits_in(target)  # from a float to an integer, which saturates
    low, high = (-(2 ** (width - 1)), 2 ** (width - 1)) if target[0] == "s" else (0, 2**width)
    not_a_number = 2 ** (width - 1) if 64 in (width, bits_in(source)) else 0
    clamped = f"v <= {low}.0 ? {low % 2**64}ul : v >= {high}.0 ? {high - 1}ul : (u64)({target})v"
    return f"f64 v = {value};" + it.write(f"v != v ? {not_a_number}ul : {clamped}", target)


def _move(it):
    """Also packs a vector of registers into one, or unpacks it."""
    targets, sources = it.elements(0), it.elements(1)
    if len(targets) == len(sources):
        kind = it.type.replace("f", "u")
        return it.write(it.read(1, kind), kind)
    width = it.width // max(len(targets), len(sources))
    if len(sources) > 1:
        packed = " | ".join(f"(u64)(u{width}){each} << {k * width}" for k, each in enumerate(sources))
        return f"{targets[0]} = {packed};"
    pieces = (f"{each} = (u{width})(v >> {k * width});" for k, each in enumerate(targets))
    return f"u64 v = {sources[0]};" + "".join(pieces)


def _change_space(it):
    """cvta. Only shared addresses differ from generic ones."""
    shift = f" {'-' if 'to' in it.modifiers else '+'} (u64)t->shared" if "shared" in it.modifiers else ""
    return f"{it.bits(0)} = {it.bits(1)}{shift};"


def _load(it):
    registers, kind = it.elements(0), it.type if it.type[0] == "s" else f"u{it.width}"
    return it.pointer(1, kind, len(registers)) + "".join(f"{r} = p[{k}];" for k, r in enumerate(registers))


def _store(it):
    if "param" in it.modifiers:  # an argument of a call, which traps
        return ""
    registers = it.elements(1)
    stores = "".join(f"p[{k}] = {register};" for k, register in enumerate(registers))
    return it.pointer(0, f"u{it.width}", len(registers)) + stores


def _atomic(it):
    """atom, and red, which returns nothing. Threads run one at a time, so plain updates will do."""
    if it.type[0] == "f":
        return "return UNORDERED_SUM;"
    if it.operation == "red":
        it.operands.insert(0, "_")
    (name,) = {"add", "min", "max", "and", "or", "xor", "exch", "cas"}.intersection(it.modifiers)
    if name == "cas":
        updated = f"old == {it.read(2)} ? {it.read(3)} : old"
    else:
        updated = it.read(2) if name == "exch" else INTEGER[name].format(a="old", b=it.read(2))
    kind = c_type(it.type)
    return f"{it.pointer(1, kind)} {kind} old = *p; *p = {updated};" + it.write("old")


def _in_warp(it, mask, offered="0", source="0"):
    return f"t->mask = {mask}; t->offered = {offered}; t->source = {source}; {it.scope.wait('AT_WARP')}"


def _barrier(it):
    if "red" in it.modifiers:
        raise NotImplementedError(it.name)
    return _in_warp(it, mask=it.bits(0)) if "warp" in it.modifiers else it.scope.wait("AT_BARRIER")


def _shuffle(it):
    mode, (target, _, in_range) = it.modifiers[1], it.operands[0].partition("|")
    wanted = {"up": "lane - b", "down": "lane + b", "bfly": "lane ^ b", "idx": "first | (b & ~segment)"}[mode]
    code = (
        f"s32 lane = t->tid % 32, b = {it.bits(2)} & 31, segment = {it.bits(3)} >> 8 & 31;"
        f"s32 first = lane & segment, edge = first | ({it.bits(3)} & 31 & ~segment), wanted = {wanted};"
        f"s32 valid = wanted {'>=' if mode == 'up' else '<='} edge;"
    )
    if in_range:
        code += f"{it.scope.bits(in_range)} = valid;"
    code += _in_warp(it, mask=it.bits(4), offered=it.bits(1), source="valid ? wanted : lane")
    return f"{code} {it.scope.bits(target)} = t->received;"


def _vote(it):
    verdict = "t->ballot == t->mask" if "all" in it.modifiers else "t->ballot"
    return _in_warp(it, mask=it.bits(2), offered=it.bits(1)) + it.write(verdict)


HANDLERS = {
    "mul": _multiply,
    "mad": _multiply,
    "shf": _funnel_shift,
    "bfind": _find_highest_bit,
    "bfe": _extract_field,
    "setp": _compare,
    "set": _compare,
    "selp": lambda it: f"{it.bits(0)} = {it.bits(3)} ? {it.bits(1)} : {it.bits(2)};",
    "cvt": _convert,
    "mov": _move,
    "cvta": _change_space,
    "ld": _load,
    "ldu": _load,
    "st": _store,
    "atom": _atomic,
    "red": _atomic,
    "bar": _barrier,
    "barrier": _barrier,
    "shfl": _shuffle,
    "vote": _vote,
    "membar": lambda it: "",
    "fence": lambda it: "",
    "bra": lambda it: f"goto {it.operands[0]};",
    "ret": lambda it: "return DONE;",
    "exit": lambda it: "return DONE;",
    "trap": lambda it: "return TRAPPED;",
    "call": lambda it: "return TRAPPED;",  # only failed assertions call a function that is not inlined
}
