"""Collects samples, and prints medians and ratios as Markdown."""

import operator
import statistics
from dataclasses import dataclass, field

COMPARISONS = {">": operator.gt, ">=": operator.ge, "<=": operator.le}


def figure(value: float) -> str:
    """A number with no more digits than mean something."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


@dataclass
class Report:
    """One section's figures."""

    samples: dict[str, list[float]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    verdicts: list[str] = field(default_factory=list)

    def add(self, name: str, value: float, unit: str) -> None:
        """Records one round's value."""
        self.samples.setdefault(name, []).append(value)
        self.units[name] = unit

    def median(self, name: str) -> float:
        """Over the rounds."""
        return statistics.median(self.samples[name])

    def judge(self, label: str, value: float, target: str = "") -> None:
        """Holds a value against a target such as `>= 2`, if it has one."""
        verdict = ""
        if target:
            comparison, bound = target.split()
            verdict = "met" if COMPARISONS[comparison](value, float(bound)) else "MISSED"
        self.verdicts.append(f"| {label} | {figure(value)} | {target} | {verdict} |")

    def ratio(self, name: str, base: str, target: str = "") -> None:
        """Holds the ratio of two medians against a target."""
        self.judge(f"{name} ÷ {base}", self.median(name) / self.median(base), target)

    def markdown(self) -> str:
        """A table of the figures, and one of the ratios."""
        lines = [
            "| figure | median | lowest | highest | unit |",
            "| --- | --: | --: | --: | --- |",
        ]
        for name, values in self.samples.items():
            spread = " | ".join(map(figure, (self.median(name), min(values), max(values))))
            lines.append(f"| {name} | {spread} | {self.units[name]} |")
        lines += ["", "| comparison | value | target | |", "| --- | --: | --- | --- |"]
        return "\n".join(lines + self.verdicts)
