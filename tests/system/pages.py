"""The fenced blocks of the README and of docs/, and a shell to run them in."""
import re
import subprocess
import textwrap

from harness import KRAC, ROOT, TIMEOUT

PAGES = [str(path.relative_to(ROOT))
         for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))]


def blocks(page, language="sh|bash|shell|console"):
    found = re.findall(r"^ *```(\w*)\n(.*?)^ *```$", (ROOT / page).read_text(encoding="utf-8"),
                       re.MULTILINE | re.DOTALL)
    return [textwrap.dedent(text) for name, text in found if re.fullmatch(language, name)]


def block(page, words, language="sh"):
    """The only one that has these words."""
    text, = (text for text in blocks(page, language) if words in text)
    return text


def shell(user, script, *prefix):
    """Runs a script as it would be typed, with krac on the PATH, and stops at a failure."""
    environment = {**user.environment, "PATH": f"{KRAC.parent}:{user.environment['PATH']}"}
    log = user.scratch.unique("shell.log")  # not a pipe, which a background job would hold open
    with log.open("w") as output:
        code = subprocess.run([*prefix, "bash", "-exo", "pipefail", "-c", script], env=environment,
                              cwd=user.scratch.path, stdin=subprocess.DEVNULL, stdout=output,
                              stderr=output, timeout=4 * TIMEOUT).returncode
    assert code == 0, log.read_text()[-4000:]
