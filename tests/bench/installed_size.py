"""The size of a fresh installation without extras or pip. Needs the package registry."""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from tests.support.packaging import PROJECT

_LIMIT_MB = 100


def _megabytes(path):
    return sum(p.lstat().st_size for p in (path, *path.rglob("*")) if not p.is_dir()) / 1e6


def main():
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, symlinks=True)
        pip = [sys.executable, "-m", "pip", "--python", f"{folder}/bin/python"]
        subprocess.run([*pip, "install", "--quiet", PROJECT], check=True)
        parts = {p.name: _megabytes(p) for p in Path(folder).glob("lib/*/site-packages/*")}
        total = _megabytes(Path(folder, "lib")) + _megabytes(Path(folder, "bin"))
        blocks = subprocess.run(["du", "-sB1", folder], check=True, capture_output=True).stdout
    for name in sorted(parts, key=parts.get, reverse=True)[:8]:
        print(f"{name:24} {parts[name]:6.1f} MB")
    print(f"{'all files':24} {total:6.1f} MB (at most {_LIMIT_MB}), compiled bytecode included")
    print(f"{'in disk blocks':24} {int(blocks.split()[0]) / 1e6:6.1f} MB")
    return total > _LIMIT_MB


if __name__ == "__main__":
    sys.exit(main())
