import sys
import tempfile
from pathlib import Path

from tools.firmware import windows
from tools.firmware.benchmark import MOST_INSTRUCTIONS, Benchmark, Limit
from tools.firmware.boards import M0, M4F, Run

PEER_FLAGS = ["-Os", "-O2", "-O3", "-O3 -fsingle-precision-constant"]


def show(work: str, done: Run, step: str = "score") -> None:
    counts = done.instructions(step)
    figures = (f"{n:,.0f}" for n in (counts.mean(), counts.max(), done.code, done.ram))
    print(f"| {done.board.name} | {work} | {' | '.join(figures)} |", flush=True)


def measure(bench: Benchmark) -> list[Limit]:
    limits: list[Limit] = []
    for board in (M4F, M0):
        for task in ("score", "explain", "watch", "learn", "site"):
            done = bench.ours(board, task)
            show(task, done, "learn" if task == "site" else task)
            limits += bench.limits(task, done) if board is M4F and task != "explain" else []
        if board is M4F:
            show("score, `-Os`", bench.ours(board, "score", "-Os"))
            show("score, every family", bench.ours(board, "score", lean=False))
        peers = {flags: bench.emlearn(board, *flags.split()) for flags in PEER_FLAGS}
        best = min(peers, key=lambda flags: peers[flags].instructions().mean())
        show(f"emlearn, `{best}`", peers[best])
    return limits


missed = []
for covariance in MOST_INSTRUCTIONS:
    print(f"\ncovariance={covariance}\n")
    print("| Board | Work | Mean instructions | Most | Code | RAM |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for what, found, most in measure(Benchmark(covariance, Path(folder))):
            missed += [f"MISSED: {covariance}, {what}: {found:g} > {most:g}"] * int(found > most)
print("\nwindows\n")
sys.exit("\n".join([*missed, *windows.report()]) or 0)
