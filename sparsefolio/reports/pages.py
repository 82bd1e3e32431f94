"""Self-contained HTML pages from templates, with everything escaped."""

from pathlib import Path

from sparsefolio.reports import text


def write_page(template: str, path: Path, **content: object) -> None:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sparsefolio.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=text.percent, number=text.number, p=text.probability)
    path.write_text(environment.get_template(template).render(content), encoding="utf-8")
