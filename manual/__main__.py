"""Build the site into out/manual. A broken link fails the build."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from manual import pages

with tempfile.TemporaryDirectory() as folder:
    pages.write(Path(folder, "docs"))
    settings = shutil.copy(Path(__file__).with_name("zensical.toml"), folder)
    build = [sys.executable, "-m", "zensical", "build", "--strict", "--config-file", settings]
    if status := subprocess.run(build, cwd=pages.ROOT).returncode:
        sys.exit(status)
    site = pages.ROOT / "out" / "manual"
    shutil.rmtree(site, ignore_errors=True)
    shutil.copytree(Path(folder, "site"), site)
print(f"Open {site / 'index.html'}. Its search needs a server: python -m http.server -d {site}")
