"""Runs rounds side by side, and reports those that break a rule."""

import argparse
import asyncio
import dataclasses
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from .bench import Bench
from .clock import Clock
from .judge import RULES, Breach, judge
from .plan import FaultKind, Plan, draw
from .processes import Product
from .scenario import play
from .timeline import Act, Timeline, describe

# A disk that other programs keep busy would be one more fault, of which the judge knows nothing.
MEMORY = Path("/dev/shm")
# Starting takes more processor time than all else, so benches do not start at once.
STAGGER = 0.5


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="safety_soak", description=__doc__)
    parser.add_argument(
        "--program", type=Path, default="target/debug/bitbus", help="the bitbus program to test"
    )
    parser.add_argument(
        "--python", type=Path, default=sys.executable, help="runs the station that is a script"
    )
    parser.add_argument(
        "--package", type=Path, help="a folder with the package bitbus, if not the installed one"
    )
    parser.add_argument(
        "--seed", type=int, default=random.randrange(10**6), help="the first seed; else at random"
    )
    parser.add_argument("--seeds", type=int, default=1, help="how many seeds")
    parser.add_argument(
        "--rounds", type=int, default=len(FaultKind), help="how many rounds for each seed"
    )
    parser.add_argument("--round", type=int, nargs="+", help="only these rounds")
    parser.add_argument("--benches", type=int, default=30, help="how many rounds run side by side")
    parser.add_argument(
        "--logs", type=Path, default="target/safety-soak", help="gets failed rounds' files"
    )
    parser.add_argument(
        "--must-break", nargs="+", metavar="RULE", help="succeed only if these rules are broken"
    )
    return parser.parse_args()


class Soak:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        package = options.package.absolute() if options.package else None
        self.product = Product(options.program.absolute(), options.python.absolute(), package)
        self.clock = Clock()
        self.broken: Counter[str] = Counter()
        self.failures = 0
        self.duties = 0

    def plans(self) -> list[Plan]:
        """The rounds to run, without the settings that an older product does not know."""
        program_knows = self.product.program_knows_crashes()
        package_knows = self.product.package_knows_crashes()
        plans = []
        for seed in range(self.options.seed, self.options.seed + self.options.seeds):
            for number in self.options.round or range(self.options.rounds):
                plan = draw(seed, number)
                knows_crashes = package_knows if plan.is_script else program_knows
                if not knows_crashes:
                    plan = dataclasses.replace(plan, on_crash=False)
                plans.append(plan)
        return plans

    async def run(self, plans: list[Plan]) -> None:
        waiting = iter(plans)

        async def work(delay: float) -> None:
            await self.clock.sleep(delay)
            for plan in waiting:
                await self.run_round(plan)

        ticking = asyncio.create_task(self.clock.run())
        async with asyncio.TaskGroup() as workers:
            for index in range(min(self.options.benches, len(plans))):
                workers.create_task(work(index * STAGGER))
        ticking.cancel()

    async def run_round(self, plan: Plan) -> None:
        timeline = Timeline(self.clock)

        def note_stall(seconds: float) -> None:
            timeline.add(Act.STALL)
            timeline.remark(f"for {seconds:.1f} s")

        self.clock.on_stall.add(note_stall)
        with tempfile.TemporaryDirectory(dir=MEMORY if MEMORY.is_dir() else None) as folder:
            bench = Bench(plan, self.product, Path(folder), timeline)
            with bench.cleanup:
                try:
                    await play(bench)
                except Exception as error:
                    error.add_note(str(plan))
                    raise
                summary = bench.summary()
            self.clock.on_stall.remove(note_stall)

            self.duties += len(summary.duties)
            breaches = judge(summary)
            if breaches:
                self.report(bench, breaches)

    def report(self, bench: Bench, breaches: list[Breach]) -> None:
        plan = bench.plan
        self.failures += 1
        self.broken.update({breach.rule for breach in breaches})

        verdicts = [(breach.time, f"*** {breach.rule}: {breach.text}") for breach in breaches]
        events = [(at, describe(event)) for at, event in bench.timeline.events]
        story = [f"{at:7.2f}  {text}" for at, text in sorted(events + verdicts)]

        logs = self.options.logs / f"{plan.seed}-{plan.number}"
        logs.mkdir(parents=True, exist_ok=True)
        for file in bench.folder.glob("*.*"):
            if file.is_file():
                shutil.copy(file, logs)
        (logs / "timeline").write_text("\n".join([str(plan), *story, ""]))

        print(f"\nFAILED {plan}")
        if self.options.must_break:
            print(*(text for _, text in verdicts), sep="\n", flush=True)
            return
        print(*story, sep="\n")
        print(f"Its logs are in {logs}. To run it alone: --seed {plan.seed} --round {plan.number}")
        sys.stdout.flush()


def main() -> int:
    options = read_options()
    soak = Soak(options)
    plans = soak.plans()
    print(f"{len(plans)} rounds from seed {options.seed}", flush=True)

    start = time.monotonic()
    asyncio.run(soak.run(plans))
    took = time.monotonic() - start

    print(
        f"\n{soak.failures} of {len(plans)} rounds failed. The station had to switch off "
        f"{soak.duties} times. It took {took:.0f} s, of which {soak.clock.now:.0f} s counted."
    )
    for rule in RULES:
        print(f"{soak.broken[rule.__name__]:5} broke {rule.__name__}")
    if options.must_break:
        return 0 if all(soak.broken[rule] for rule in options.must_break) else 1
    return 1 if soak.failures else 0


if __name__ == "__main__":
    sys.exit(main())
