"""Java, and the programs for it that Maven fetches once into the cache."""

import fcntl
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rnpstream" / "kafka"
JAVA = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]


def check_java():
    try:
        banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    except OSError:
        banner = ""
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < 17:
        sys.exit("This needs Java 17 or later on PATH (Debian: openjdk-17-jre-headless).")


def fetched(name, title, fetch):
    """A folder of the cache. On first use, `fetch` makes it within the folder that it is given."""
    folder = CACHE / name
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / f"fetch-{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            if not shutil.which("mvn"):
                sys.exit(f"Fetching {title} needs Maven on PATH (Debian: maven).")
            print(f"Fetching {title} into {folder}", file=sys.stderr)
            with tempfile.TemporaryDirectory(dir=CACHE) as work:
                fetch(Path(work)).rename(folder)
    return folder


def maven(work, goal, *options):
    plugin = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"
    line = ["mvn", "--batch-mode", "--quiet", f"{plugin}:{goal}", *options]
    if subprocess.run(line, cwd=work, stdout=sys.stderr).returncode:
        sys.exit("Maven could not fetch it.")
