"""On the US study's fresh draws: are controls feasible, is the frontier monotone, and what does feedback save?

Needs the `neural` extra and the public data sets under BAYES_EPI_DATA.
"""

import time

from bayes_epi.workflow.job import open_job

COLUMNS = ["weight", "infection_rate", "tracking_error", "gain_over_open_loop", "gain_mcse", "feasible"]


def main() -> None:
    for options in ({}, {"likelihood": "paper", "outcomes_start": "2020-03-20"}):
        run = open_job("us-mobility", options=options).model().fit(1, progress=False)
        print(options, run.diagnostics)
        for solver in ("open_loop", "neural"):
            start = time.process_time()
            table = run.optimize(solver=solver, weeks=(), scenarios={}, progress=False).table
            print(f"\n{solver}: {time.process_time() - start:.0f} CPU s\n{table.filter(COLUMNS).to_string()}")
            steps = table[2:][["infection_rate", "tracking_error"]].pct_change()
            print(f"All feasible: {table['feasible'].all()}. From one weight to the next lower one:")
            print(f"  infection rate changes by at most {steps['infection_rate'].max():+.3%}")
            print(f"  tracking error changes by at least {steps['tracking_error'].min():+.3%}", flush=True)


if __name__ == "__main__":
    main()
