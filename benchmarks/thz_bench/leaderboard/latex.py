"""Boards as LaTeX, in ASCII and without further packages, which a journal may not allow."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from matplotlib.mathtext import get_unicode_index

from thz_bench.leaderboard.board import Board
from thz_bench.leaderboard.columns import columns_of, legend, main_columns, notes_of, text_columns


def _macros(signs: str, names: str) -> dict[str, str]:
    return {sign: rf"\{name}{{}}" for sign, name in zip(signs, names.split(), strict=True)}


_TEXT = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **_macros("\\^~<", "textbackslash textasciicircum textasciitilde textless"),
    **_macros(
        ">|–—¡¿", "textgreater textbar textendash textemdash textexclamdown textquestiondown"
    ),
    **_macros(
        "`‘’“”", "textquoteleft textquoteleft textquoteright textquotedblleft textquotedblright"
    ),
    **_macros("ßæÆœŒøØłŁıȷ§¶©®£", "ss ae AE oe OE o O l L i j S P copyright textregistered pounds"),
    **dict.fromkeys("‐‑", "-"),
}
_ACCENTS = dict(  # An ogonek needs another font encoding, so a cedilla stands in for it.
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327\u0328",
        "`'^~=u.\"rHvdcc",
        strict=True,
    )
)
_NAMES = """
    leq geq neq approx equiv sim simeq cong propto ll gg prec succ preceq succeq doteq asymp pm mp
    times div cdot ast star circ bullet oplus ominus otimes oslash odot in notin ni subset supset
    subseteq supseteq cup cap setminus emptyset forall exists neg wedge vee top perp vdash models
    mid parallel angle infty partial nabla sum prod int oint ell hbar aleph wp Re Im prime dagger
    ddagger langle rangle lfloor rfloor lceil rceil leftarrow rightarrow uparrow downarrow nearrow
    searrow swarrow nwarrow leftrightarrow Leftarrow Rightarrow Leftrightarrow Uparrow Downarrow
    mapsto longleftarrow longrightarrow cdots diamond alpha beta gamma delta zeta eta theta vartheta
    iota kappa lambda mu nu xi pi varpi rho varrho sigma varsigma tau upsilon phi varphi chi psi
    omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
"""
_MATHEMATICS = {
    **{chr(get_unicode_index(f"\\{name}")): f"\\{name}" for name in _NAMES.split()},
    **_macros("εϵ·•★√∆⩽⩾", "varepsilon epsilon cdot bullet star surd Delta leq geq"),
    **{g: rf"\mathrm {a}" for g, a in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)},
    **{
        "ο": "o",
        "−": "-",
        "⁄": "/",
        "°": r"{}^\circ",
        "≲": r"\stackrel<\sim",
        "≳": r"\stackrel>\sim",
    },
}


def latex(boards: Sequence[Board], everything: bool = False) -> str:
    """A `table*` for each board, to `\\input` in a document with booktabs and graphicx."""
    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for board in boards:
        columns = columns_of(board) if everything else main_columns(board)
        columns += text_columns(board, board.rows)
        front = ", ".join(row.name for row in board.front)
        lead = f"The front, fastest first: {front}. " if front else ""
        lines += [
            r"\begin{table*}",
            rf"\caption{{Suite {_latex_text(f'{board.title}. {lead}{legend([board])}')}}}",
            r"\resizebox{\linewidth}{!}{%",
            rf"\begin{{tabular}}{{{''.join('r' if c.numeric else 'l' for c in columns)}}}",
            r"\toprule",
            _latex_row(c.heading for c in columns),
        ]
        for heading, parents in board.groups.items():
            title = rf"\textbf{{{_latex_text(heading)}}}"
            lines += [r"\midrule", rf"\multicolumn{{{len(columns)}}}{{l}}{{{title}}} \\"]
            for parent in parents:
                for row in [parent, *board.folded_under(parent)]:
                    lines.append(_latex_row((c.text(row) for c in columns), row.folded))
        lines += [
            r"\bottomrule",
            r"\end{tabular}}",
            *(rf"\par{{\scriptsize {_latex_text(note)}}}" for note in notes_of(board)),
            r"\end{table*}",
        ]
    return "\n".join(lines) + "\n"


def _latex_row(cells: Iterable[str], indented: bool = False) -> str:
    """A row starts with a group, because a line break would take a star after it as its own."""
    rank, name, *others = map(_latex_text, cells)
    return " & ".join([f"{{{rank}}}", r"\quad " * indented + name, *others]) + r" \\"


def _latex_text(text: str) -> str:
    """ASCII that shows this text. Two hyphens stay two."""
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_sign, unicodedata.normalize("NFC", text))))


def _latex_sign(sign: str) -> str:
    """A sign that LaTeX cannot draw is shown as its number in Unicode."""
    if sign in _TEXT or sign.isascii():
        return _TEXT.get(sign, sign)
    if sign in _MATHEMATICS:
        return rf"\ensuremath{{{_MATHEMATICS[sign]}}}"
    form, parts = unicodedata.decomposition(sign), unicodedata.normalize("NFKD", sign)
    if parts != sign:
        base, last = "".join(map(_latex_sign, parts[:-1])), parts[-1]
        if base and last in _ACCENTS:
            return rf"\{_ACCENTS[last]}{{{base}}}"
        if last == "\u0338" and parts[0] in _MATHEMATICS:  # A stroke through a relation.
            return rf"\ensuremath{{\not{_MATHEMATICS[parts[0]]}}}"
        script = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
        return f"{script.get(form.partition(' ')[0], '')}{{{base}{_latex_sign(last)}}}"
    return f"[U+{ord(sign):04X}]"
