"""Boards as LaTeX, in ASCII and without further packages, which a journal may not allow."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from matplotlib.mathtext import get_unicode_index

from thz_bench.leaderboard.board import Board, Row
from thz_bench.leaderboard.columns import (
    BLANK,
    Column,
    columns_of,
    legend,
    main_columns,
    notes_of,
    ranks_of,
    text_columns,
)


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


def column_table(board: Board) -> str:
    """A `table` for a paper: one column wide, in the size of its footnotes, and never scaled."""
    energy = board.suite.kind.energy
    wanted = ("Score", "Mean (s)", "Delay (s)", energy and energy.heading)
    figures = [column for column in columns_of(board) if column.heading in wanted]
    has_gaps = board.gap_units is not None
    interval = _GAP if has_gaps else columns_of(board)[3]
    columns = [figures[0], interval, *figures[1:]]
    ranked = (
        f"the score {board.objective.label} (higher is better)" if board.objective else "mean delay"
    )
    caption = f"Suite {board.title}, ranked by {ranked}"
    notes = ["Means over cases and seeds, with 95% intervals. A range of ranks is a tie."]
    notes += ["The gap is to the best known result, which is not proven optimal."] * has_gaps
    notes += ["A row with a failed or missing case has no figures."] * any(
        r.mean_s is None for r in board.rows
    )
    headings = (_HEADINGS.get(c.heading, c.heading.replace(" (", "\n(")) for c in columns)
    stacked = [
        r"\shortstack[r]{" + r"\\".join(map(_latex_text, h.split("\n"))) + "}" for h in headings
    ]
    lines = [
        r"% Needs \usepackage{booktabs,tabularx}.",
        r"\begin{table}",
        rf"\caption{{{_latex_text(caption)}}}",
        r"\footnotesize\setlength{\tabcolsep}{2.5pt}",
        r"\begin{tabularx}{\linewidth}{@{}r>{\raggedright\hangindent=0.5em}X"
        + "r" * len(columns)
        + "@{}}",
        r"\toprule",
        " & ".join(["Rank", "Entry", *stacked]) + r" \\",
        r"\midrule",
    ]
    for row in (row for row in board.rows if not row.folded):
        name = "".join(
            _latex_text(part) + r"\allowbreak{}" for part in re.split(r"(?<=[:,/_=])", row.name)
        )
        cells = (_latex_text(column.text(row)) for column in columns)
        signed = (re.sub(r"(?<![\w.])-(?=\d)", "$-$", cell) for cell in cells)
        lines.append(
            " & ".join([f"{{{ranks_of(row).replace('-', '--')}}}", name, *signed]) + r" \\"
        )
    lines += [r"\bottomrule", r"\end{tabularx}", rf"\par\smallskip {_latex_text(' '.join(notes))}"]
    return "\n".join([*lines, r"\end{table}"]) + "\n"


def _gap_with_interval(row: Row) -> str:
    if row.gap_to_best is None:
        return BLANK
    shares = row.gap_to_best, row.gap_low, row.gap_high
    gap, *ends = (_brief(100 * share) for share in shares if share is not None)
    return f"{gap} ({', '.join(ends)})" if ends else gap


def _brief(per_cent: float) -> str:
    if abs(per_cent) >= 9999.5:
        return f"{per_cent:.0e}".replace("e+0", "e").replace("e+", "e")
    return f"{round(per_cent, 1) + 0.0:.{int(abs(per_cent) < 99.95)}f}"


_GAP = Column("Gap (%)", lambda row: row.gap_to_best, _gap_with_interval)
_HEADINGS = {"Mean (s)": "Delay\n(s)"}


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
