import os
import re
import subprocess
import sys
from pathlib import Path

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"


def test_the_tutorials_commands_print_and_write_what_it_says(tmp_path):
    text = TUTORIAL.read_text(encoding="utf-8").partition("## From a Ceph")[0]
    blocks = re.findall(r"^```(sh|text)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    script = "".join(block for kind, block in blocks if kind == "sh")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    printed = [line.split() for line in done.stdout.splitlines()]
    quoted = [line for kind, block in blocks if kind == "text" for line in block.splitlines()]
    assert quoted
    assert [line for line in quoted if line.split() not in printed] == []
    promised = re.findall(r"`(\w+/[\w/-]+\.(?:html|pdf))`", text)
    assert promised
    assert [name for name in promised if not (tmp_path / name).is_file()] == []
