"""Install from a wheel and from a git URL, away from the checkout, and run every built-in study.

    python .ci/check_package.py [wheel] [git]

The installed files are made read-only first. It takes several minutes, so `.ci/run` leaves it out.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
AS_USER = ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []  # or root ignores modes


def check(route: str, home: Path) -> None:
    environment, work = home / "environment", home / "work"
    pip = [environment / "bin/python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    if route == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", home, ROOT], check=True)
    source = next(home.glob("cellfair-*.whl")) if route == "wheel" else f"git+{ROOT.as_uri()}"
    subprocess.run([*pip, "install", source], check=True)
    work.mkdir()
    subprocess.run(["chmod", "-R", "a-w", environment], check=True)

    def cellfair(*arguments: str) -> str:
        line, variables = [*AS_USER, environment / "bin/cellfair", *arguments], {"HOME": str(work)}
        return subprocess.check_output(line, cwd=work, env=variables, text=True)

    for name in (line.split()[0] for line in cellfair("list").splitlines()):
        cellfair("run", name)
        assert (work / "results" / name / "report.html").is_file()
        print(f"{route}: {name} ran", flush=True)
    assert not list(environment.rglob("*.nbi")), "the installed files were written to"


if __name__ == "__main__":
    for route in sys.argv[1:] or ["wheel", "git"]:
        with tempfile.TemporaryDirectory() as folder:
            check(route, Path(folder))
