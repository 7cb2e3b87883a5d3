"""The report of an inversion: one HTML file that needs no others."""

import base64
from collections.abc import Iterable
from html import escape
from typing import Any

from jaxgeo.inversion.result import Inversion

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
table { border-collapse: collapse }
td, th { padding: 0.15rem 1.5rem 0.15rem 0; text-align: left; border-bottom: 1px solid #ddd }
li, pre { white-space: pre-wrap }
pre { background: #f5f5f5; padding: 0.8rem }
img { max-width: 100% }
.warning { background: #fff4d6; border-left: 4px solid #e0a100; padding: 0.4rem 0.8rem }
"""


def page(result: Inversion, summary: dict[str, Any], pictures: dict[str, bytes]) -> str:
    title = escape(f"Inversion of {result.record.title}")
    text = result.record.attributes.get("project", "")
    verdicts = [
        "<p><strong>{} of {}.</strong> {}</p>".format(*map(escape, (one["part"].title(), one["name"], one["verdict"])))
        for one in summary["unknowns"]
        if "verdict" in one
    ]
    facts = [
        ("Method", summary["method"]),
        ("Stopped", f"after {summary['iterations']} iterations; {summary['reason']}"),
        *((f"{found['part'].title()} of {found['name']}", found["text"]) for found in summary["unknowns"]),
        ("Residual", f"{summary['residual_rms']:.3g} mGal RMS at {summary['stations']:,} stations"),
        ("Noise", f"{summary['noise']:.3g} mGal"),
        ("Smoothing", f"{summary['smoothing']:.3g} per m²"),
    ]
    if summary["unexplained_rms"]:
        facts.append(
            ("Unexplained", f"{summary['unexplained_rms']:.3g} mGal RMS that the picks assign to other sources")
        )
    if summary["regional_wavelength"]:
        facts.append(("Regional", f"wavelengths above {summary['regional_wavelength']:.0f} m"))
    if summary["outliers"]:
        facts.append(("Outliers", f"{summary['outliers']:,} set aside"))
    patches = "".join(f"<li>{escape(patch['text'])}</li>" for patch in summary["diagnosis"])
    spreads = [
        (name, *(f"{one[key]:.5g}" for key in ("p10", "p50", "p90")), f"{one['std']:.2g}", one["units"])
        for name, one in summary["distributions"].items()
    ]
    read = "".join(f"<li>{escape(line)}</li>" for line in (*summary["inputs"], *summary["assumed"]))
    parts = [
        f'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<title>{title}</title>\n<style>{_STYLE}</style>',
        f"<h1>{title}</h1>",
        *verdicts,
        *(f'<p class="warning">{escape(note)}</p>' for note in summary["warnings"]),
        f"<table>{_rows(facts)}</table>",
        *(
            f'<h2>{name}</h2>\n<img alt="{name}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
            for name, png in pictures.items()
        ),
        "<h2>Where the residual stays above the noise</h2>",
        f"<ol>{patches}</ol>" if patches else "<p>Nowhere.</p>",
        f"<h2>Densities</h2>\n<table>{_rows(summary['densities'].items())}</table>",
        f"<h2>Of {summary['realizations']} realizations</h2>" * bool(spreads),
        f"<table>{_rows([('', 'P10', 'P50', 'P90', 'Deviation', '')], 'th')}{_rows(spreads)}</table>" * bool(spreads),
        f"<h2>What was read and assumed</h2>\n<ul>{read}</ul>\n<pre>{escape(text)}</pre>",
        f"<p>jaxgeo {summary['jaxgeo']}</p>\n</html>\n",
    ]
    return "\n".join(parts)


def _rows(rows: Iterable[Iterable[Any]], tag: str = "td") -> str:
    return "".join("<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row) + "</tr>\n" for row in rows)
