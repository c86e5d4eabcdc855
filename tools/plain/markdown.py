"""Rewrite MyST as plain Markdown, and leave the rest of the text as it was typed."""

import re
from dataclasses import dataclass
from textwrap import indent

from tools import listings
from tools.book import BookError, Page
from tools.plain import citations, myst
from tools.plain.labels import Labels, Target, numbered_kind

_ADMONITIONS = {"attention", "caution", "danger", "hint", "important", "note", "tip", "warning"}
_PYTHON_ROLES = {"attr", "class", "code", "data", "exc", "func", "meth", "mod", "obj"}
_KINDS = {"doc": "doc", "eq": "eq", "term": "term", "ref": "ref", "numref": "ref", "prf:ref": "ref"}

# Code and maths are matched so that nothing inside them is taken for a role or a link.
_INLINE = re.compile(
    r"(?P<escaped>\\.)"
    r"|(?:\{(?P<role>[\w:+-]+)\})?(?P<ticks>`+)(?P<content>.+?)(?P=ticks)"
    r"|\$\$(?P<display>.+?)\$\$(?:[ \t]*\((?P<label>[^)$\s]+)\)[ \t]*(?=\n|\Z))?"
    r"|\$(?P<maths>[^$]+)\$"
    r"|(?<!!)\[(?P<text>[^\[\]]*)\]\((?P<address>[^)\s]+)\)",
    re.DOTALL,
)


@dataclass(frozen=True)
class Converter:
    page: Page
    labels: Labels
    citations: citations.Citations
    site: str  # the site's address; if it is empty, references to other pages are not links

    def convert(self, text: str) -> str:
        plain = self._blocks(text, quoted=False).strip("\n")
        myst.require_plain(plain)
        return plain

    def name_of(self, label: str) -> str:
        return self.labels.find("ref", label, self.page).text

    def _blocks(self, text: str, quoted: bool) -> str:
        lines, pieces, done = text.splitlines(keepends=True), [], 0
        for token in myst.PARSER.parse(text):
            if token.type in ("dt_open", "dd_open"):
                first = myst.line_range(token)[0]
                lines[first] = _definition(lines[first], is_term=token.type == "dt_open")
            elif token.type in ("fence", "colon_fence", "myst_target", "myst_line_comment"):
                first, last = myst.line_range(token)
                pieces.append(self._inline("".join(lines[done:first]), quoted))
                if found := myst.directive(token):
                    margin = " " * (len(lines[first]) - len(lines[first].lstrip()))
                    pieces.append(f"\n{indent(self._directive(found), margin)}\n\n")
                elif "fence" in token.type:
                    pieces.extend(lines[first:last])
                done = last
        return "".join([*pieces, self._inline("".join(lines[done:]), quoted)])

    def _directive(self, found: myst.Directive) -> str:
        if found.name == "literalinclude":
            return f"```python\n{listings.text(self.page, found)}\n```"
        body, argument = found.body, self._inline(found.argument, quoted=True)
        if found.name in _ADMONITIONS | {"seealso"}:
            title = found.name.replace("seealso", "see also").capitalize()
            body = f"{found.argument}\n{body}"  # it has no title, so this is its first line
        elif found.name in ("admonition", "dropdown"):
            title = argument
        elif found.name.startswith("prf:"):
            title = found.name.removeprefix("prf:").capitalize()
            if numbered_kind(found) and found.label:
                title = self.name_of(found.label)
            title += f" ({argument})" if argument else ""
        else:
            raise BookError(f"No plain form is known for the directive {{{found.name}}} here.")
        plain = self._blocks(body, quoted=True).strip("\n")
        return "\n".join(f"> {line}".rstrip() for line in f"**{title}**\n\n{plain}".splitlines())

    def _inline(self, text: str, quoted: bool) -> str:
        def rewrite(match: re.Match[str]) -> str:
            if match["role"]:
                return self._role(match["role"], " ".join(match["content"].split()))
            if match["address"]:
                return self._link(self._inline(match["text"], quoted), match["address"])
            if match["escaped"] == r"\$":  # otherwise two prices would enclose a formula
                return r"\\$"
            written = match[0]
            if match["label"]:
                number = self.labels.find("eq", match["label"], self.page).number
                written = f"$${match['display'].rstrip()} \\tag{{{number}}}$$"
            if quoted and (match["display"] or match["maths"]):
                return " ".join(written.split())  # or the quote's > would land in the formula
            return written

        return _INLINE.sub(rewrite, text)

    def _role(self, role: str, content: str) -> str:
        if role in citations.ROLES:
            return self.citations.cite(role, content)
        if role == "math":
            return f"${content}$"
        titled = re.fullmatch(r"(.+?) ?<(.+)>", content)
        text, name = titled.groups() if titled else ("", content)
        if role.removeprefix("py:") in _PYTHON_ROLES:
            return f"`{text or (name.split('.')[-1] if name.startswith('~') else name)}`"
        if role == "download":
            return f"`{listings.installed_name(self.page, name)}`"
        if role not in _KINDS:
            raise BookError(f"No plain form is known for the role {{{role}}}`{content}`.")
        target = self.labels.find(_KINDS[role], name, self.page)
        if role == "numref":
            text = re.sub(r"%s|\{number\}", target.number, text)
        return self._refer(target, text or (name if role == "term" else ""))

    def _link(self, text: str, address: str) -> str:
        if myst.is_external(address):
            return f"[{text}]({address})"
        file = re.fullmatch(r"(.+)\.(?:md|ipynb)(?:#.*)?", address)
        kind, name = ("doc", file[1]) if file else ("ref", address.lstrip("#"))
        return self._refer(self.labels.find(kind, name, self.page), text)

    def _refer(self, target: Target, text: str) -> str:
        text = text or target.text
        if not self.site or target.page == self.page:
            return text
        address = f"{self.site}/{target.page.name}.html#{target.anchor}".rstrip("#")
        return f"[{text.strip('“”')}]({address})"


def _definition(line: str, is_term: bool) -> str:
    """A definition list becomes a list of bold terms. Its later lines are indented already."""
    if is_term:
        return re.sub(r"\S.*\S|\S", lambda term: f"- **{term[0].strip('*')}**:", line, count=1)
    return re.sub(r"[:~]", " ", line, count=1)
