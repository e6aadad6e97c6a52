"""The `bayes-epi` command: argument parsing and printing. Commands load lazily, so help answers at once."""

import os
import sys

from cyclopts import App, CycloptsError

from bayes_epi.errors import InputError

app = App(name="bayes-epi", help="From a table of reported counts to a checked posterior, a forecast and a policy.")
for order, (name, module, summary) in enumerate(
    [
        ("check", "check", "Say what was understood of a table, and what looks wrong."),
    ]
):
    app.command(f"bayes_epi.cli.{module}:{name}", name=name, help=summary, sort_key=order)


def main(arguments: list[str] | None = None) -> int:
    """Exit status: 0 done; 2 bad input; 3 results written but not converged; 130 interrupted."""
    try:
        return app(arguments, exit_on_error=False, result_action="return_value") or 0
    except CycloptsError:
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. Whatever was already saved is whole.", file=sys.stderr)
        return 130
