"""Figures against their targets, for the validation scripts and the benchmarks."""

import argparse
import sys


class Verdicts:
    """Prints figures against their targets, and remembers whether all were met."""

    def __init__(self):
        self.missed = 0

    def check(self, name, value, limit, style="+.2%"):
        self._judge(name, value, limit, style, "within", abs(value) <= limit)

    def at_least(self, name, value, limit, style=".2f"):
        self._judge(name, value, limit, style, "  from", value >= limit)

    def _judge(self, name, value, limit, style, word, met):
        self.missed += not met
        bound = format(limit, style.lstrip("+"))
        print(
            f"{name:<68}{format(value, style):>10}  {word} {bound:<8}{'met' if met else 'MISSED'}",
            flush=True,
        )


def choose_and_run(description, checks):
    """Run the checks named on the command line, or all of them; exit 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=description)
    names = {check.__name__: check for check in checks}
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"any of: {', '.join(names)}")
    verdicts = Verdicts()
    for name in parser.parse_args().checks or names:
        if name not in names:
            parser.error(f"there is no check called {name}")
        print(f"\n{names[name].__doc__}", flush=True)
        names[name](verdicts)
    sys.exit(1 if verdicts.missed else 0)
