"""Functions as C. What they use is found from them: other functions, tables, named constants and primitives."""

import re
import textwrap
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from firmgen.backend import values as v
from firmgen.backend.c_expressions import Expressions, c_int
from firmgen.backend.functions import (
    Assembly,
    Assign,
    Call,
    Comment,
    Copy,
    Function,
    If,
    Name,
    Repeat,
    Statement,
    Store,
    While,
    assigned,
)
from firmgen.backend.types import SIZE, Scalar, Struct
from firmgen.dataflow.graph import Span

WIDTH = 100
_INDENT = "    "
_COMMENT_COLUMN = 44


@dataclass(frozen=True)
class Definition:
    """A table or a function, and the builds that have it."""

    item: Function | v.Table
    tuned: bool
    """It is used where the assembly is."""
    portable: bool
    """It is used where the assembly is not."""


def definitions(roots: Sequence[Function]) -> list[Definition]:
    """All that some functions use, and then they, each after what it needs."""
    tuned, portable = _reached(roots, tuned=True), _reached(roots, tuned=False)
    order: dict[Function | v.Table, None] = {}

    def visit(item: Function | v.Table) -> None:
        if item in order:
            return
        if isinstance(item, v.Table):
            order[item] = None
            return
        versions = [
            version for version in (item.tuned or item, item) if version in tuned or version in portable
        ]
        for version in versions:
            for used in _uses(version):
                visit(used)
        for done in (*versions, item):
            order[done] = None

    for root in roots:
        visit(root)
    return [
        Definition(item, item in tuned, item in portable)
        for item in order
        if item in tuned or item in portable
    ]


def _reached(roots: Iterable[Function | v.Table], *, tuned: bool) -> set[Function | v.Table]:
    found: set[Function | v.Table] = set()
    waiting = list(roots)
    while waiting:
        item = waiting.pop()
        if tuned and isinstance(item, Function):
            item = item.tuned or item
        if item not in found:
            found.add(item)
            waiting += _uses(item) if isinstance(item, Function) else []
    return found


def _uses(function: Function) -> list[Function | v.Table]:
    if function.assembly:
        return [*function.assembly.tables]
    used: list[Function | v.Table] = [node for node in function.nodes if isinstance(node, v.Table)]
    used += [node.function for node in function.nodes if isinstance(node, Call)]
    return [*dict.fromkeys(used)]


class Printer:
    """Prints the definitions of one file, and keeps count of what that file must therefore start with."""

    def __init__(self, name: str, assembly_tables: Collection[v.Table] = (), *, long_multiply: bool) -> None:
        self._assembly_tables = assembly_tables
        self._macro = name.upper()
        self.expressions = Expressions(name, long_multiply=long_multiply)
        self._defined: dict[str, int] = {}
        self._changed: dict[Name, None] = {}
        self._rolled = ""

    def section(self, items: Sequence[Definition], constants: Iterable[v.Constant] = ()) -> str:
        """With the macros that it is the first to need. `constants` are defined even if only assembly has them."""
        functions = [
            entry.item for entry in items if isinstance(entry.item, Function) and not entry.item.assembly
        ]
        named = [
            *constants,
            *(node for item in functions for node in item.nodes if isinstance(node, v.Constant)),
        ]
        blocks = [self._defines(item for item in named if item.name)]
        guard, open_guard = f"{self._macro}_ASSEMBLY", None
        for (tuned, portable), group in groupby(items, lambda entry: (entry.tuned, entry.portable)):
            text = "\n\n".join(self._definition(entry.item) for entry in group)
            if open_guard and not tuned:
                blocks[-1] += f"\n#else\n{text}"
            else:
                blocks[-1] += "" if open_guard is None else "\n#endif"
                blocks.append(text if tuned and portable else f"#if {'' if tuned else '!'}{guard}\n{text}")
            open_guard = None if tuned and portable else tuned
        blocks[-1] += "" if open_guard is None else "\n#endif"
        return "\n\n".join(filter(None, blocks))

    def _defines(self, constants: Iterable[v.Constant]) -> str:
        new = []
        for item in constants:
            if item.name not in self._defined:
                self._defined[item.name] = item.value
                new.append(
                    (item.name, f"({c_int(item.value)})" if item.value < 0 else c_int(item.value), item.note)
                )
            assert self._defined[item.name] == item.value, item.name
        names, numbers = (max((len(row[column]) for row in new), default=0) for column in (0, 1))
        return "\n".join(
            f"#define {name:{names}} {number:>{numbers}}" + (f" /* {_harmless(note)} */" if note else "")
            for name, number, note in new
        )

    def _definition(self, item: Function | v.Table) -> str:
        in_header = isinstance(item, Function) and item.public
        note = [c_comment(item.note)] if item.note and not in_header else []
        if isinstance(item, v.Table):
            if item.alignment > item.type.alignment:
                note.append(f"#ifdef __GNUC__\n__attribute__((aligned({item.alignment})))\n#endif")
            linkage = f"{self._macro}_TABLE" if item in self._assembly_tables else "static"
            opening = f"{linkage} const {item.type.name} {item.name}[{len(item.values)}] = {{"
            return "\n".join([*note, opening, c_table(item.values, columns=item.columns), "};"])
        if item.assembly:
            return "\n".join([*note, *self._assembly(item, item.assembly)])
        linkage = "" if item.public else f"{self._macro}_SHARED " if item.shared else "static inline "
        self._changed, self._rolled = assigned(item.body), f"{self._macro}_ROLLED " if item.shared else ""
        used = set(item.nodes)
        lines = [
            f"{node.type.name} {node.name}[{node.count}];"
            for node in dict.fromkeys(item.nodes)
            if isinstance(node, v.Buffer)
        ]
        lines += [f"(void){parameter.name};" for parameter in item.parameters if parameter not in used]
        lines += self._block(item.body, len(_INDENT))
        if item.result is not None and item.returns:
            lines += self._valued("return", item.result, item.returns, len(_INDENT))
        return "\n".join([*note, signature(item, linkage), "{", *_indented(lines), "}"])

    def _assembly(self, function: Function, assembly: Assembly) -> Iterator[str]:
        yield signature(function, f"{self._macro}_ROUTINE ") + ";"
        yield f"__asm__(\n{_INDENT}{self._macro}_BEGIN({function.name})"
        started = False
        for code, note in assembly.lines:
            comment = f"/* {_harmless(note)} */" if note else ""
            if code:
                yield (_INDENT + f'"{code}\\n" '.ljust(_COMMENT_COLUMN) + comment).rstrip()
            else:
                yield ("\n" if started else "") + (_INDENT + comment).rstrip()
            started = bool(code)
        yield f"{_INDENT}{self._macro}_END({function.name}));"

    def _block(self, statements: Sequence[Statement], depth: int) -> list[str]:
        lines: list[str] = []
        for statement in statements:
            if isinstance(statement, Comment) and lines and lines[-1]:
                lines.append("")
            lines += self._statement(statement, depth)
        return lines

    def _statement(self, statement: Statement, depth: int) -> list[str]:
        c = self.expressions

        def braced(opening: str, body: Sequence[Statement]) -> list[str]:
            return [f"{opening} {{", *_indented(self._block(body, depth + len(_INDENT))), "}"]

        match statement:
            case Comment():
                return c_comment(statement.text, width=WIDTH - depth).splitlines() if statement.text else []
            case Assign():
                lines = self._assignment(statement, depth)
                return [
                    *lines[:-1],
                    lines[-1] + (f" /* {_harmless(statement.note)} */" if statement.note else ""),
                ]
            case Store():
                assert isinstance(statement.pointer.type, Scalar)
                place = c.element(statement.pointer, statement.index)
                return self._valued(f"{place} =", statement.value, statement.pointer.type, depth)
            case Copy():
                k = v.Variable(Span(0, statement.count - 1), "element", SIZE)
                store = Store(statement.destination, k, statement.source[k])
                return self._statement(Repeat(k, v.constant(statement.count), (store,)), depth)
            case Call():
                return _wrapped_call(statement.function.name, c.arguments(statement), ";", depth)
            case If():
                lines = braced(f"if ({c.condition(statement.condition)})", statement.body)
                return lines[:-1] + braced("} else", statement.otherwise) if statement.otherwise else lines
            case While(at_least_once=True):
                return [
                    *braced(f"{self._rolled}do", statement.body)[:-1],
                    f"}} while ({c.condition(statement.condition)});",
                ]
            case While():
                return braced(f"{self._rolled}while ({c.condition(statement.condition)})", statement.body)
            case Repeat(index=index):
                limit = c.condition(index < statement.count)
                return braced(
                    f"{self._rolled}for (size_t {index.name} = 0; {limit}; {index.name}++)", statement.body
                )

    def _assignment(self, statement: Assign, depth: int) -> list[str]:
        target, value, c = statement.target, statement.value, self.expressions
        place = _declaration(target, fixed=target not in self._changed) if statement.declares else target.name
        if isinstance(value, v.Offset) and value.base is target:
            if isinstance(value.count, v.Negation) or value.count.span.high < 0:
                return [f"{place} -= {c.text(-value.count).code};"]
            return [f"{place} += {c.text(value.count).code};"]
        if isinstance(value, v.Pointer):
            return [f"{place} = {c.pointer(value)};"]
        assert isinstance(target, v.Variable)
        if (
            isinstance(value, v.Sum)
            and len(value.addends) == 2
            and value.addends[0] is target
            and c.sum_type(value) == target.type
        ):
            sign, addend = c.addends(value, target.type)[1].split(" ", 1)
            return [f"{place} {sign}= {addend};"]
        return self._valued(f"{place} =", value, target.type, depth)

    def _valued(self, start: str, value: v.Value, type: Scalar, depth: int) -> list[str]:
        """A long sum has an addend on each line."""
        c = self.expressions
        line = f"{start} {c.typed(value, type)};"
        if depth + len(line) <= WIDTH:
            return [line]
        if isinstance(value, v.Sum) and c.sum_type(value) == type:
            first, *others = c.addends(value, type)
            lines = [f"{start} {first}", *(" " * (len(start) - 1) + addend for addend in others)]
            return [*lines[:-1], f"{lines[-1]};"]
        if isinstance(value, v.Choice) and all(
            isinstance(arm, Call) and arm.function.returns == type for arm in (value.chosen, value.otherwise)
        ):
            return [
                f"{start} {c.condition(value.condition)}",
                f"{_INDENT}? {c.typed(value.chosen, type)}",
                f"{_INDENT}: {c.typed(value.otherwise, type)};",
            ]
        if isinstance(value, Call) and value.function.returns == type:
            return _wrapped_call(f"{start} {value.function.name}", c.arguments(value), ";", depth)
        return [start, f"{_INDENT}{c.typed(value, type)};"]


def signature(function: Function, linkage: str = "") -> str:
    start = f"{linkage}{function.returns.name if function.returns else 'void'} {function.name}"
    return "\n".join(_wrapped_call(start, [_declaration(item) for item in function.parameters], "", 0))


def typedef(struct: Struct) -> str:
    lines = [
        f"{field.type.name} {field.name}{f'[{field.count}]' if field.count else ''};"
        + (f" /* {_harmless(field.note)} */" if field.note else "")
        for field in struct.fields
    ] or ["uint8_t unused; /* C has no empty struct. */"]
    note = [c_comment(struct.note)] if struct.note else []
    return "\n".join([*note, "typedef struct {", *_indented(lines), f"}} {struct.name};"])


def c_table(values: Iterable[int | str], indent: int = 4, columns: int = 0) -> str:
    """An initialiser's values in aligned columns. A row of `columns` values starts a line, even if it needs several."""
    texts = [value if isinstance(value, str) else c_int(int(value)) for value in values]
    width = max(map(len, texts))
    fitting = next(
        count
        for count in (columns or 12, 8, 6, 4, 2, 1)
        if count == 1 or indent + count * (width + 2) <= WIDTH
    )
    rows = (texts[start : start + (columns or fitting)] for start in range(0, len(texts), columns or fitting))
    lines = (row[start : start + fitting] for row in rows for start in range(0, len(row), fitting))
    return "\n".join(" " * indent + " ".join(f"{text:>{width}}," for text in line) for line in lines)


def comment_lines(text: str, prefix: str = " * ", hang: int = 0, width: int = WIDTH) -> str:
    """Text wrapped for the inside of a block comment."""
    return textwrap.fill(
        _harmless(text),
        width - 3,
        initial_indent=prefix,
        subsequent_indent=prefix + " " * hang,
        break_on_hyphens=False,
    )


def c_comment(text: str, indent: int = 0, width: int = WIDTH) -> str:
    """A whole block comment, wrapped. Its first line is not indented."""
    return "/* " + comment_lines(text, " " * indent + " * ", width=width)[indent + 3 :] + " */"


def _harmless(text: str) -> str:
    """Text that can neither end nor continue a comment."""
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", re.sub(r"[^ -~]|\\", " ", text))


def _declaration(name: Name, *, fixed: bool = False) -> str:
    const = "const " if fixed else ""
    if isinstance(name, v.Variable):
        return f"{const}{name.type.name} {name.name}"
    return f"{'const ' if name.read_only else ''}{name.type.name} *{const}{name.name}"


def _wrapped_call(start: str, arguments: Sequence[str], end: str, depth: int) -> list[str]:
    listed = f"{', '.join(arguments)}){end}"
    if depth + len(start) + len(listed) < WIDTH:
        return [f"{start}({listed}"]
    return [f"{start}(", _INDENT + listed]


def _indented(lines: Iterable[str]) -> list[str]:
    return [_INDENT + line if line else line for line in lines]
