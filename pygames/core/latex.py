"""Turn text into LaTeX that pdfLaTeX can set with no package."""

import re
import unicodedata

_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, a bare bracket would be read as a length
    "*": "{*}",  # and a bare star as part of the break
}
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega "
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma T Upsilon Phi X Psi Omega "
    "phi epsilon vartheta"
)
_SIGNS = "times pm leq geq neq approx infty cdot rightarrow partial nabla sum surd in ell Delta"
_MATH = {
    symbol: name if len(name) == 1 else "\\" + name
    for symbol, name in zip(
        "αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩϕϵϑ" + "×±≤≥≠≈∞·→∂∇∑√∈ℓ∆",
        f"{_GREEK} {_SIGNS}".split(),
        strict=True,
    )
} | {"−": "-", "′": "'", "⁄": "/"}
_ACCENTS = {"\u0302": r"\hat", "\u0303": r"\tilde", "\u0304": r"\bar", "\u0305": r"\bar"}
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}


def latex(text: str) -> str:
    """Escaped, with Greek and signs as mathematics. Other alphabets are left for XeLaTeX."""
    characters = re.findall(f"(.)([{''.join(_ACCENTS)}]?)", unicodedata.normalize("NFC", text))
    escaped = "".join(_character(*each) for each in characters)
    return re.sub(r"(^|(?<=[ (]))-(?=\d)", "$-$", escaped)


def _character(character: str, accent: str = "") -> str:
    if character not in _MATH and (plain := unicodedata.normalize("NFKC", character)) != character:
        command = _SCRIPTS.get(unicodedata.decomposition(character).split()[0])
        return f"{command}{{{latex(plain)}}}" if command else latex(plain + accent)
    escaped = _ESCAPES.get(character, character)
    if accent:
        return f"${_ACCENTS[accent]}{{{_MATH.get(character, escaped)}}}$"
    return f"${_MATH[character]}$" if character in _MATH else escaped
