"""Lines among a table's rows that are not data: comments, totals, repeated headers and footers."""

import re
from pathlib import Path

from jaxgeo.errors import count, remark, warn
from jaxgeo.io.splitting import COMMENT, fields, numbers_in

# A first cell that is one of the given words.
_LABEL = r"(?i)[\s,;|\"]{{0,80}}({})\.?:?(?:[\s,;|\"]|$)"
_MEAN = "averages?|avg|mean|sub-?totals?|среднее"
# "Total" is also a company, and "Max" may be a well, so these count only at the foot of the table.
_SUMMARY = re.compile(
    _LABEL.format(
        f"{_MEAN}|(grand )?totals?|sum|min|minimum|max|maximum|median|count|range|st ?d ?(de|e)?v?|итого|всего"
    )
)
_SUBTOTAL = re.compile(_LABEL.format(_MEAN))
_SURVEY_LINE = re.compile(r"(?i)\s*(line|tie|flight|trend|date)\s+[\w./:-]+\s*$")  # Geosoft's XYZ announces each
_RULE = re.compile(r"[\s|,;+]*[-=_]{3}[-=_\s|,;+]*$")  # a line of dashes
# A quick test that every kind of remark passes, which spares most rows the slower ones.
_NO_ROW = re.compile(r"(?i)[\s,;|\"]{0,80}([#%!/>=_]|---|av|mean|sub|сред|line|tie|flight|trend|date)")
_LONGEST_FOOTER = 20  # lines


def blank_remarks(path: Path, body: list[str], first_line: int, separator: str, header_line: str) -> frozenset[int]:
    """Blank these lines in place, and say so wherever they could have been data.

    Returns the numbers of the lines that were comments. Unlike blank lines, they do not end a named trace.
    """
    comments = []
    summaries = _foot(body, separator)
    repeats = [k for k, line in enumerate(body) if line == header_line] if header_line.strip() else []
    for k in [k for k, line in enumerate(body) if _NO_ROW.match(line)]:
        line = body[k]
        if line.lstrip().startswith(">") or (_SURVEY_LINE.match(line) and not numbers_in(fields(line, separator))):
            body[k] = ""
        elif COMMENT.match(line) or _RULE.match(line):
            comments.append(k)
        elif _is_labelled(_SUBTOTAL, line, separator):
            summaries.append(k)

    commented_out = [k for k in comments if numbers_in(fields(body[k].lstrip("#%!/ "), separator))]
    skipped = sorted({*summaries, *commented_out} - {*repeats})
    if skipped:
        rows = count(len(skipped), "row")
        warn(f"{path}: skipped {rows} of comments, totals or notes, the first on line {first_line + skipped[0]}")
    if repeats:
        remark(f"{path}: skipped {count(len(repeats), 'repeat')} of the header")
    for k in (*comments, *summaries, *repeats):
        body[k] = ""
    return frozenset(first_line + k for k in (*comments, *repeats))


def _is_labelled(label: re.Pattern[str], line: str, separator: str) -> bool:
    """Whether the first cell is just this label, perhaps with a word such as 'depth', and no well named 'Max 2'."""
    found = label.match(line)
    if found is None or separator == " ":
        return found is not None
    first_cell = next(filter(None, fields(line, separator)), "")
    return not re.search(r"\d", first_cell)


def _foot(body: list[str], separator: str) -> list[int]:
    """The closing rows of totals and of notes. If they go on and on, they are the table itself."""
    foot: list[int] = []
    for k in reversed(range(len(body))):
        row = [cell for cell in fields(body[k], separator) if cell]
        if not row or COMMENT.match(body[k]) or _RULE.match(body[k]):
            continue
        is_note = not numbers_in(row) and (len(row) == 1 or separator == " ") and re.search(r"[^\W\d]{3}", body[k])
        if not (is_note or _is_labelled(_SUMMARY, body[k], separator)):
            return foot
        foot.append(k)
        if len(foot) > _LONGEST_FOOTER:
            break
    return []
