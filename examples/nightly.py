"""`allotment run`, for the crontabs that call this file. It takes the same arguments.

python nightly.py --limit 3600 --state nightly.json "unit=make test" "docs=make docs"
"""

import sys

from allotment import cli


def main(arguments: list[str] | None = None) -> None:
    cli.main(["run", *(sys.argv[1:] if arguments is None else arguments)])


if __name__ == "__main__":
    main()
