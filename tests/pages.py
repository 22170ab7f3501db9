"""Write generated tables into the docs."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def markdown_table(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def hardware():
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    cpu = found[1] if found else platform.processor() or platform.machine()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "statsmodels"))
    return f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}"


def write_section(page, name, text):
    """Replace the part of a page between a section's two markers, or add it at the end."""
    path = DOCS / page
    start, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    content = path.read_text(encoding="utf-8")
    if start not in content:
        content += f"\n{start}{end}\n"
    before, after = content.partition(start)[0], content.partition(end)[2]
    path.write_text(f"{before}{start}\n{text}\n\n{end}{after}", encoding="utf-8")
