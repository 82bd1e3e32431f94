from sparsefolio.notices import briefly, grave, minor


def test_the_five_gravest_are_shown_and_the_rest_are_counted():
    warnings = [minor("halt", "events"), *(f"plain {n}" for n in range(5)), grave("ties", "ties")]
    assert briefly(warnings, "report.html") == [
        "warning: ties",
        *(f"warning: plain {n}" for n in range(4)),
        "2 more warnings: see report.html",
    ]
    assert briefly(warnings[:2], "report.html") == ["warning: plain 0", "warning: halt"]
