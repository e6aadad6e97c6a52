"""`bayes-epi studies`."""

from bayes_epi.workflow.shipped import description_of, shipped_studies


def studies() -> int:
    """List the shipped studies, one a line. Any of them can be the SOURCE of run or fit."""
    for name, path in shipped_studies().items():
        print(f"{name:<18} {description_of(path)}")
    return 0
