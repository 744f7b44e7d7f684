"""Compare the times of HEAD with those of other commits, through asv.

python asv_bench/against.py COMMIT [COMMIT ...] [--bench REGEX]

It exits with 1 if a time is more than 15% above that of one of the commits. A busy machine can do
that too, so such benchmarks are run again on both commits, and the best times count.
"""

import argparse
import itertools
import json
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
ALLOWED = 1.15
RETRIES = 2
OURS = r"^(?!.*(BuTools|LINE|time_scipy)).*\.time_"


def run(*command):
    return subprocess.run(command, cwd=HERE, check=True, stdout=subprocess.PIPE, text=True).stdout


def asv(*arguments):
    """A benchmark that an old commit cannot run makes asv fail, and is just left out."""
    subprocess.run([sys.executable, "-m", "asv", *arguments], cwd=HERE, stdout=sys.stderr)


def times_of(commit, pattern):
    """The lower quartile of each benchmark, which a busy machine moves less than the median."""
    full = run("git", "rev-parse", commit).strip()
    launch = ["--launch-method", "forkserver"] if sys.platform == "linux" else []
    asv("run", f"{full}^!", "--bench", pattern, "--attribute", "rounds=1", *launch)
    files = (HERE / ".asv/results").glob(f"*/{full[:8]}-*.json")
    stored = json.loads(max(files, key=lambda file: file.stat().st_mtime).read_text())
    times = {}
    for name, values in stored["results"].items():
        columns = dict(zip(stored["result_columns"], values, strict=False))
        cases = itertools.product(*columns["params"])
        for case, seconds in zip(cases, columns.get("stats_q_25") or (), strict=False):
            if seconds is not None and seconds > 0:
                times[f"{name}({', '.join(case)})"] = seconds
    return times


def slower(head, before):
    return [name for name in head.keys() & before.keys() if head[name] > ALLOWED * before[name]]


def improve(times, commit, names):
    pattern = "|".join(f"^{re.escape(name)}$" for name in names)
    for name, seconds in times_of(commit, pattern).items():
        if name in names:
            times[name] = min(times[name], seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs="+")
    parser.add_argument("--bench", default=OURS)
    options = parser.parse_args()
    asv("machine", "--yes")
    head, is_slower = times_of("HEAD", options.bench), False
    for commit in options.commits:
        before = times_of(commit, options.bench)
        for _ in range(RETRIES):
            if suspects := slower(head, before):
                improve(head, "HEAD", suspects)
                improve(before, commit, suspects)
        print(f"\nThe time of HEAD over that of {commit}:")
        for name in sorted(head.keys() & before.keys()):
            ratio = head[name] / before[name]
            is_slower |= ratio > ALLOWED
            print(f"{'SLOWER' if ratio > ALLOWED else '':6} {ratio:5.2f}  {name}", flush=True)
    return int(is_slower)


if __name__ == "__main__":
    sys.exit(main())
