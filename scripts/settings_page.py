"""Rewrites the table in docs/settings.md from the table in the code."""

import re
from pathlib import Path

from qec_ros.config.kinds import show
from qec_ros.config.table import TABLE

PAGE = Path(__file__).resolve().parents[1] / "docs" / "settings.md"
_BETWEEN_MARKS = re.compile(
    r"(?<=<!-- scripts/settings_page.py -->\n).*(?=<!-- end -->)", re.DOTALL
)


def updated_page() -> str:
    """Return the page as it should be."""
    lines = ["| name | default | values | meaning |", "|---|---|---|---|"]
    for name, row in TABLE.items():
        if row.derived:
            continue
        allowed = (
            row.limits if row.choices else ", ".join(filter(None, (row.kind.name, row.limits)))
        )
        meaning = row.summary.replace("|", r"\|")
        lines.append(f"| `{name}` | `{show(row.default)}` | {allowed} | {meaning} |")
    return _BETWEEN_MARKS.sub(lambda _: "\n".join(lines) + "\n", PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(updated_page(), encoding="utf-8")
