"""The fenced blocks of the README and of docs/."""
import re
import textwrap

from harness import ROOT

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
