"""The manual's examples run, and its lists are whole."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import sparsefolio
from sparsefolio.settings.fields import Tag, flag_name, options_with
from sparsefolio.settings.paper import PaperSettings
from sparsefolio.settings.resolve import validated
from sparsefolio.settings.run import RunSettings
from sparsefolio.settings.run_file import read_run_file
from tests.example_files import blocks, write_example_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_MORE = re.compile(r"sp500|alpaca|fetch|--tickers|--scheduler|simulate|study verdict")
# The same commands over fewer months; their pages are tested elsewhere.
SHORTER = ["--start", "2022-07-01", "--no-report", "--jobs", "1"]


# The tutorial runs as a notebook.
@pytest.mark.parametrize("page", [p for p in PAGES if p.stem != "tutorial"], ids=lambda p: p.name)
def test_examples_run_offline_or_at_least_parse(cli, page, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write_example_files()
    for source in blocks(page, "python"):
        named = re.match(r"# (\w+\.py)\n", source)
        Path(named[1] if named else "example.py").write_text(source, encoding="utf-8")
        if not named:
            runpy.run_path("example.py")
    for text in blocks(page, "toml"):
        Path("example.toml").write_text(text)
        validated(RunSettings, read_run_file(Path("example.toml")).options)
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] != ["sparsefolio"]:
            continue
        if NEEDS_MORE.search(line):
            words.append("--help")
        elif "--start" in words:
            words += ["--jobs", "1"]
        elif words[1] in ("backtest", "sweep") or words[2:3] == ["tables"]:
            words += SHORTER
        ran = cli(*words[1:])
        assert ran.code == 0, f"{line}\n{ran.err}"


@pytest.mark.parametrize(
    ("script", "expected"),
    [("own_cerebro.py", "Final value"), ("from_dataframes.py", "steady_risers")],
)
def test_the_example_programs_run(capsys, script, expected):
    runpy.run_path(str(ROOT / "examples" / script))
    assert expected in capsys.readouterr().out


def test_the_readme_shows_real_output(cli):
    printed = " ".join(cli("backtest", "--no-report", "--jobs", 1).out.split())
    rows = blocks(PAGES[0], "text")[0].splitlines()
    # The horseshoe's figures can move a little with the processor.
    rows = [row for row in rows if row and not row.startswith("horseshoe")]
    assert len(rows) > 8
    assert [row for row in rows if " ".join(row.split()) not in printed] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]


def test_every_option_and_public_name_is_documented():
    reference, api = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("reference.md", "python-api.md")
    )
    options = {*RunSettings.model_fields, *PaperSettings.model_fields}
    assert set(re.findall(r"(?m)^\| `(--[\w-]+)", reference)) == set(map(flag_name, options))
    for name in sparsefolio.__all__:
        assert re.search(rf"`{name}[`(]", api)
        assert getattr(sparsefolio, name).__name__.endswith(name)


def test_the_tables_of_options_are_up_to_date():
    maker = runpy.run_path(str(ROOT / ".ci" / "make_reference.py"))
    assert maker["PAGE"].read_text("utf-8") == maker["page"](), "run .ci/make_reference.py"


def test_the_typed_keywords_are_up_to_date():
    maker = runpy.run_path(str(ROOT / ".ci" / "make_keywords.py"))
    assert maker["MODULE"].read_text("utf-8") == maker["module"](), "run .ci/make_keywords.py"


def test_the_readme_lists_every_page():
    listed = re.findall(
        r"\(docs/([\w-]+\.md)", PAGES[0].read_text("utf-8").split("## The manual")[1]
    )
    assert sorted(listed) == sorted(page.name for page in PAGES[1:])


@pytest.mark.parametrize(
    ("command", "own"),
    [
        ("backtest", "--selector"),
        ("select", "--explain"),
        ("orders", "--holdings"),
        ("sweep", "--scheduler"),
        ("judge", "--kind"),
        ("paper run", "--dry-run"),
        ("data check", "--prices"),
        ("study verdict", "--quick"),
    ],
)
def test_help_starts_with_the_common_options_and_ends_with_unusual_files(cli, command, own):
    _, *parts = re.split(r"(?m)^(\w[\w ]+):$", cli(*command.split(), "--help").out)
    flags = [re.findall(r"(?m)^  (--[\w-]+)", text) for text in parts[1::2]]
    groups = {title: listed for title, listed in zip(parts[::2], flags, strict=True) if listed}
    titles, listed = list(groups), [flag for group in flags for flag in group]
    assert (titles[0], titles[-1]) == ("Common options", "Unusual files")
    assert {own, "--prices"} <= set(groups["Common options"])
    assert "--date-order" in groups["Unusual files"]
    assert len(listed) == len(set(listed))


def test_grouped_help_leaves_no_option_out(cli):
    listed = re.findall(r"(?m)^  (--[\w-]+)", cli("backtest", "--help").out)
    assert set(listed) == set(map(flag_name, options_with(Tag.BACKTEST, RunSettings)))
