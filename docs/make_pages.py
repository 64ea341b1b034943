"""Runs the manual's commands as written, but on free ports, and renews their output and pictures.

A `toml` block whose first line is a comment with a file's name is written to that file. A `text` block with
`lines=N` shows the start of what the command before it prints. A command may end in `# exit status N`.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from digital import free_endpoint
from support import LOOPBACK, ROOT, Service

from beamctl.controller._cli import run

BLOCK = re.compile(r"```(\w+)(?: lines=(\d+))?\n(.*?)```", re.DOTALL)
PAGES = [page for page in sorted((ROOT / "docs").glob("*.md")) if "```sh\n" in page.read_text()]
ROTATOR_PORT = "14600"


class Shell:
    """Gives commands in the present folder. Those that end in & run until `running` is closed."""

    def __init__(self, running: contextlib.ExitStack) -> None:
        self._running = running
        self._addresses = {f"tcp://127.0.0.1:{port}": free_endpoint() for port in (5570, 5571)}

    def give(self, line: str) -> list[str]:
        """What a command prints."""
        if line.startswith("kill "):
            self._running.close()
            return []
        arguments = [
            self._addresses.get(each, each) for each in shlex.split(line.removesuffix("&"), comments=True)[1:]
        ]
        for config in Path().glob("*.toml"):
            text = config.read_text()
            for usual, free in self._addresses.items():
                text = text.replace(f'"{usual}"', f'"{free}"')
            config.write_text(text)
        if line.endswith("&"):
            self._start(arguments)
            return []
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = run(arguments)
        wanted = re.search(r"# exit status (\d)", line)
        assert status == (int(wanted[1]) if wanted else 0), (line, err.getvalue())
        return (
            err.getvalue().splitlines() if status and "check" not in line else []
        ) + out.getvalue().splitlines()

    def _start(self, arguments: list[str]) -> None:
        def service(*options: object) -> dict:
            return self._running.enter_context(Service(*options, log=Path("log"))).info

        if arguments[:2] == ["sim", "bench"]:
            info = service(*arguments[:3])
            self._addresses = {
                "TCPIP::127.0.0.1::5025::SOCKET": info["resource"],
                "127.0.0.1:4533": info["rotator"],
            }
        elif arguments[:2] == ["sim", "flowgraph"]:
            self._addresses[ROTATOR_PORT] = service(*arguments, "--rotator-port", 0)["rotator"].split(":")[1]
        elif arguments[0] == "sim":
            info = service(*arguments, "--port", 0, "--rotator-port", 0)
            self._addresses = {"ip:127.0.0.1:30431": info["uri"], "ip:127.0.0.1:50901": info["sdr_uri"]}
            self._addresses[ROTATOR_PORT] = info["rotator"].split(":")[1]
        elif arguments[0] == "track":
            service(*arguments, "--rotctld", 0)
        else:
            os.environ["BEAMCTL_CONNECT"] = service(*arguments, "--bind", LOOPBACK)["endpoint"]


def with_real_output(page: Path, pictures: Path | None = None) -> str:
    """The page's text. The pictures that it shows are copied to a folder, if one is given."""
    printed: list[str] = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.ExitStack() as running:
        shutil.copytree(ROOT / "examples", "examples")
        shell = Shell(running)

        def renewed(block: re.Match) -> str:
            kind, count, body = block.groups()
            if kind == "toml" and (name := re.match(r"# (\S+\.toml)\n", body)):
                Path(name[1]).write_text(body)
            for line in body.splitlines() if kind == "sh" else ():
                printed[:] = shell.give(line)
            return (
                f"```text lines={count}\n" + "\n".join(printed[: int(count)]) + "\n```" if count else block[0]
            )

        text = BLOCK.sub(renewed, page.read_text())
        for name in re.findall(r"\(img/([\w-]+\.png)\)", text) if pictures else ():
            if Path(name).exists():
                shutil.copy(name, pictures)
    return text


def labels(text: str) -> list[list[str]]:
    """The first word of each line of output, which stays when the figures change."""
    return [re.findall(r"^[a-zA-Z]+", body, re.MULTILINE) for _, count, body in BLOCK.findall(text) if count]


if __name__ == "__main__":
    is_check, names = sys.argv[1:2] == ["--check"], [name for name in sys.argv[1:] if name != "--check"]
    for page in [ROOT / "docs" / f"{name}.md" for name in names] or PAGES:
        text = with_real_output(page, None if is_check else ROOT / "docs" / "img")
        if not is_check:
            page.write_text(text)
        elif labels(text) != labels(page.read_text()):
            sys.exit(f"{page.name} shows output that is out of date; run `make pages`")
