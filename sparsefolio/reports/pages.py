"""Self-contained HTML pages from templates, with everything escaped."""

from pathlib import Path

from sparsefolio.reports import text


def write_page(template: str, path: Path, **content: object) -> None:
    path.write_text(render(template, **content), encoding="utf-8")


def render(template: str, **content: object) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sparsefolio.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        percent=text.percent, signed=text.signed, number=text.number, p=text.probability
    )
    return environment.get_template(template).render(content)
