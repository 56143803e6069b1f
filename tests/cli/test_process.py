"""What needs a process of its own: a real terminal, signals and pipes."""

import json
import os
import re
import select
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

pty = pytest.importorskip("pty")
termios = pytest.importorskip("termios")

ENDLESS = "run sonar --cpis 1000000 --set waveform.code_period=2 --set search.max_targets=1"
#: Long enough for the kernels to compile on a loaded machine.
PATIENCE = 300


@contextmanager
def started(line, **options):
    environment = {k: v for k, v in os.environ.items() if k not in ("COLUMNS", "LINES")}
    command = [sys.executable, "-m", "rsfsdr", *line.split()]
    with subprocess.Popen(command, env=environment | {"TERM": "xterm"}, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_lines(process, path, count):
    deadline = time.monotonic() + PATIENCE
    while not path.exists() or path.read_bytes().count(b"\n") < count:
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Terminal:
    """An 80 by 24 pseudo-terminal, which knows the few codes that redraw a table."""

    def __init__(self):
        self.ours, self._theirs = pty.openpty()
        termios.tcsetwinsize(self._theirs, (24, 80))
        self.written = b""

    @contextmanager
    def running(self, line):
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), self._theirs)
        with started(line, **streams) as process:
            os.close(self._theirs)
            try:
                yield process
            finally:
                os.close(self.ours)

    def read(self, until=None):
        """Up to a match, or to the end of the process."""
        with suppress(OSError):
            while not (until and re.search(until.encode(), self.written)):
                assert select.select([self.ours], [], [], PATIENCE)[0]
                if not (more := os.read(self.ours, 65536)):
                    return
                self.written += more

    def lines(self):
        lines, row = [""], 0
        for code, text in re.findall(r"(\x1b\[[\d;?]*\w|\n)|([^\x1b\r\n]+)", self.written.decode()):
            row += {"\n": 1, "\x1b[1A": -1}.get(code, 0)
            lines += [""] * (row + 1 - len(lines))
            lines[row] = "" if code == "\x1b[2K" else lines[row] + text
        return [line.rstrip() for line in lines if line.strip() and not line.startswith("Compil")]


def test_a_terminal_shows_a_live_table_and_then_the_summary(tmp_path):
    terminal = Terminal()
    with terminal.running(f"{ENDLESS} --out {tmp_path}/r.jsonl") as process:
        terminal.read(until=r"of 1000000 CPIs.*\(\d{2,} ok\)")
        process.send_signal(signal.SIGINT)
        terminal.read()
        assert process.wait(PATIENCE) == 0
    count = len((tmp_path / "r.jsonl").read_text().splitlines())
    header, *lines = terminal.lines()
    rows = [line for line in lines if "±" in line]
    # The echoes of the last CPI may have been cut off by the stop.
    summary = [line for line in lines[len(rows) :] if line != "CPIs with warnings: 1 truncated."]
    assert " ".join(header.split()) == "CPI time (s) range (m) velocity (m/s) SNR (dB) notes"
    assert [int(row.split()[0]) for row in rows] == list(range(count))[-len(rows) :]
    assert len(rows) >= 10
    assert all(re.search(r" 4\.[12]\d+ ± 0\.0\d+ +-2\.[45]\d+ ± 0\.0\d+ ", row) for row in rows)
    assert summary[0].startswith(f"loopback: {count} CPIs ({count} ok)")
    # Whether the columns need weights depends on where the run was stopped.
    summary = re.sub(r"(?s)Weighted by .*(?=Speed:)", "", "\n".join(summary)).splitlines()
    assert [line.split()[0] for line in summary[1:]] == ["RMSE", "range", "velocity", "Speed:"]
    assert max(map(len, lines)) <= 80
    assert terminal.written.rfind(b"\x1b[?25h") > terminal.written.rfind(b"\x1b[?25l") >= 0


@pytest.mark.long
@pytest.mark.parametrize(
    ("line", "bar"),
    [("a --out r.jsonl --resume", r"━ *·+ +[5-9]\d% of 4000 CPIs"), ("a b --workers 1", "2/2")],
)
def test_a_terminal_shows_how_far_a_replay_has_come(line, bar, rsfsdr):
    assert rsfsdr("simulate paper --cpis 4000 --out a").status == 0
    assert rsfsdr("simulate paper --cpis 3 --out b").status == 0
    assert rsfsdr("replay a --cpis 2000 --out r.jsonl").status == 0
    terminal = Terminal()
    with terminal.running(f"replay {line}") as process:
        terminal.read()
        assert process.wait(PATIENCE) == 0
    assert re.search(bar, terminal.written.decode())


def test_ctrl_c_leaves_complete_results_and_a_recording_of_them(rsfsdr):
    line = f"{ENDLESS} --out r.jsonl --record take --workers 2"
    with started(line, stderr=subprocess.PIPE, text=True) as process:
        wait_for_lines(process, Path("r.jsonl"), 5)
        process.send_signal(signal.SIGINT)
        _, messages = process.communicate(timeout=PATIENCE)
    text = Path("r.jsonl").read_text()
    cpis = [json.loads(line)["cpi"] for line in text.splitlines()]
    assert process.returncode == 0
    assert cpis == list(range(len(cpis)))
    assert f"loopback: {len(cpis)} CPIs ({len(cpis)} ok)" in messages
    assert rsfsdr("replay take --out -").out == text


def test_a_killed_replay_says_so_with_its_status(rsfsdr):
    rsfsdr("simulate sonar --cpis 200 --out ping")
    with started(
        "replay ping --realtime --out r.csv", stderr=subprocess.PIPE, text=True
    ) as process:
        wait_for_lines(process, Path("r.csv"), 2)
        process.send_signal(signal.SIGTERM)
        _, messages = process.communicate(timeout=PATIENCE)
    assert process.returncode == 130
    assert "RMSE" in messages
    assert len({row.count(",") for row in Path("r.csv").read_text().splitlines()}) == 1


@pytest.mark.parametrize(
    ("line", "growing", "message"),
    [
        ("study sonar --trials 50000 --workers 2", "study/journal.jsonl", "same command resumes"),
        ("simulate sonar --cpis 10000 --out ping", "ping.sigmf-meta", "holds the samples up to"),
    ],
)
def test_other_killed_work_says_that_it_is_not_whole(rsfsdr, line, growing, message):
    with started(line, stderr=subprocess.PIPE, text=True) as process:
        wait_for_lines(process, Path(growing), 1)
        process.send_signal(signal.SIGTERM)
        _, messages = process.communicate(timeout=PATIENCE)
    assert process.returncode == 130
    assert message in messages.splitlines()[-1]


def test_a_pipe_gets_each_report_before_its_input_ends_and_may_close_early(rsfsdr):
    rsfsdr("simulate paper --cpis 3 --out bare.cf32")
    samples = Path("bare.cf32").read_bytes()
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with started("replay - --format cf32 --config paper --out -", bufsize=0, **pipes) as process:
        process.stdin.write(samples)
        assert select.select([process.stdout], [], [], PATIENCE)[0]
        assert json.loads(process.stdout.readline())["status"] == "ok"
        process.stdout.close()
        with suppress(BrokenPipeError):
            process.stdin.write(samples)
        assert process.wait(PATIENCE) == 0
        assert not re.search(b"Traceback|Error|Exception", process.stderr.read())
