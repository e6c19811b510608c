"""Certificates for servers on loopback, made by openssl."""

import shutil
import subprocess

from tests.support.parts import missing


def certify(folder, name, *options):
    """A certificate for 127.0.0.1, and its key. By default it is self-signed."""
    line = f"req -x509 -newkey rsa:2048 -days 1 -subj /CN={name} -keyout {name}.key"
    line += f" -out {name}.crt -addext subjectAltName=IP:127.0.0.1"
    openssl(folder, line, *options)


def openssl(folder, line, *options):
    if not shutil.which("openssl"):
        missing("certificates are made with openssl")
    subprocess.run(
        ["openssl", *line.split(), *options], cwd=folder, check=True, capture_output=True
    )
