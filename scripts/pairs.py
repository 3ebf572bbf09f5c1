"""Every pair of features, run by itself and compared with a Markov chain's value.

The tests run the same pairs, several in each run.
"""

import argparse
import time

from validation.combinations.pairs import FEATURES, PAIRS, REFUSED, check

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("features", nargs="*", help=f"that a pair must have: {', '.join(FEATURES)}")
    wanted = set(parser.parse_args().features)
    if unknown := wanted - set(FEATURES):
        parser.error(f"no such feature: {', '.join(sorted(unknown))}")
    for pair in (x for x in PAIRS if wanted <= x and x not in REFUSED):
        began, (_, share) = time.process_time(), check(pair)
        name, seconds = " + ".join(sorted(pair)), time.process_time() - began
        print(f"{name:32} {share:+.2f} of its bound {seconds:5.1f} s", flush=True)
