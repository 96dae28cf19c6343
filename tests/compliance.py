"""The IOOS compliance checker, as a list of errors."""

import json
import warnings


def cf_errors(path):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    report = path.with_suffix(".json")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        CheckSuite.load_all_available_checkers()
        ComplianceChecker.run_checker(
            str(path), ["cf:1.11"], 0, "normal", output_filename=str(report), output_format="json"
        )
    checks = json.loads(report.read_text())["cf:1.11"]["high_priorities"]
    return [message for check in checks for message in check["msgs"]]
