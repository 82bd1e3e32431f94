from sparsefolio.severity import Grave, Minor, briefly


def test_the_five_gravest_are_shown_and_the_rest_are_counted():
    warnings = [Minor("halt"), *(f"plain {n}" for n in range(5)), Grave("ties")]
    assert briefly(warnings, "report.html") == [
        "warning: ties",
        *(f"warning: plain {n}" for n in range(4)),
        "2 more warnings: see report.html",
    ]
    assert briefly(warnings[:2], "report.html") == ["warning: plain 0", "warning: halt"]
