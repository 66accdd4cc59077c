import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "schemes.md"


def test_the_pages_program_prints_what_it_says(tmp_path):
    """It has the 6 symbols on ring:4, and the rack-aware code's 1.5 node sizes."""
    text = PAGE.read_text(encoding="utf-8")
    blocks = re.findall(r"^```(python|text)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    program = "".join(block for kind, block in blocks if kind == "python")
    # Its own process, since galois breaks children that are forked after it is loaded.
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", program],
        cwd=tmp_path,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout == "".join(block for kind, block in blocks if kind == "text")
    assert re.search(r"identical +6 +6 +6 ", done.stdout)
    assert "True 1.5 node sizes" in done.stdout
    assert (tmp_path / "by-pairs.svg").is_file()
