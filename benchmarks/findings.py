"""What a benchmark is given, and what it hands back: tables for the docs, and targets."""

import json
import operator
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

_HOLDS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}
_WORDS = {"<=": "at most ", ">=": "at least ", "==": ""}


@dataclass(frozen=True)
class Bench:
    data: Path
    """The evaluation data. Its scorers are in `tools` beside it."""
    work: Path
    """For simulated bags, which are kept, and for the results of runs."""
    ceiling: Path | None = None
    """The frames of the real ceiling video."""
    offices: Path | None = None
    """Where the rendered office floors are kept."""
    seeds: Sequence[int] = (1, 2, 6, 7)
    """Of those floors."""
    render_python: str = sys.executable
    """One that can run the data set's renderer."""

    def tool(self, name: str, *arguments: object) -> object:
        """What one of the data set's own tools prints."""
        command = [sys.executable, self.data.parent / "tools" / name, *map(str, arguments)]
        return json.loads(subprocess.check_output(command, text=True))


@dataclass
class Findings:
    blocks: dict[str, str] = field(default_factory=dict)
    """Markdown, by the name of its place in the docs."""
    targets: list[dict[str, object]] = field(default_factory=list)
    headlines: dict[str, str] = field(default_factory=dict)
    """Single figures that the README repeats."""

    def table(self, block: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
        self.blocks[block] = table(header, rows)

    def columns(
        self,
        block: str,
        title: str,
        steps: Iterable[object],
        series: Mapping[str, Sequence[object]],
    ) -> None:
        """A table with a column for each step."""
        self.table(block, [title, *steps], [(name, *values) for name, values in series.items()])

    def aim(self, what: str, value: float, relation: str, limit: float, form: str = ".3f") -> str:
        """Hold a figure to its target, and return it as text. A miss is in bold."""
        is_met, text = bool(_HOLDS[relation](value, limit)), format(value, form)
        wanted = f"{_WORDS[relation]}{limit:g}"
        self.targets.append({"what": what, "measured": text, "wanted": wanted, "is_met": is_met})
        return text if is_met else f"**{text}**"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])
