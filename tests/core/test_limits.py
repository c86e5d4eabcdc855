"""A job's limits on memory and on disk."""

import os
import subprocess
import sys

import pytest

import pygames as pg
from pygames.core import checks, memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")
GB = 10**9


def output_of(code, **variables):
    command, environment = [sys.executable, "-c", code], os.environ | variables
    return subprocess.check_output(command, env=environment, text=True).strip()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (  # SLURM limits the job, and runs the program in a step below it
            {
                "proc/self/cgroup": "0::/slurm/job_7/step_0\n",
                "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max\n",
                "sys/fs/cgroup/slurm/job_7/memory.max": f"{GB}\n",
                "sys/fs/cgroup/slurm/job_7/memory.stat": f"anon {GB // 2}\nfile {GB // 3}\n",
            },
            "limited to 1.0 GB by its cgroup, can spare 500 MB",
        ),
        (  # a container sees its own group at the root, whatever the path says
            {
                "proc/self/cgroup": "5:cpu:/docker/a\n4:memory:/docker/a\n0::/\n",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{GB}\n",
                "sys/fs/cgroup/memory/memory.stat": f"rss 1\ntotal_rss {GB // 2}\n",
            },
            "limited to 1.0 GB by its cgroup, can spare 500 MB",
        ),
        (
            {"proc/meminfo": "MemAvailable:  400000 kB\nSwapFree:  88281 kB\n"},
            "this machine can spare 500 MB",
        ),
    ],
    ids=["cgroup 2", "cgroup 1", "other programs"],
)
def test_the_tightest_limit_binds(files, message, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "ROOT", tmp_path)
    checks.fits_in_memory("This", 490 * 10**6 // 8, "Use less.")
    with pytest.raises(pg.ModelError, match=f"needs about 510 MB, and .*{message}. Use less."):
        checks.fits_in_memory("This", 510 * 10**6 // 8, "Use less.")


@pytest.mark.parametrize(("kind", "flag"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_a_limit_on_the_process_binds(kind, flag):
    code = f"""
import resource, pygames as pg
resource.setrlimit(resource.{kind}, (2 * 10**9,) * 2)
pg.MarkovChain.tauchen(1000, persistence=0.5, volatility=1)
try:
    pg.MarkovChain.tauchen(6400, persistence=0.5, volatility=1)
except pg.ModelError as error:
    print(error)
"""
    assert f"limited to 2.0 GB by ulimit {flag}" in output_of(code, OPENBLAS_NUM_THREADS="1")


def test_text_in_pandas_does_not_use_up_the_address_space(monkeypatch):
    monkeypatch.delenv("ARROW_DEFAULT_MEMORY_POOL", raising=False)
    code = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
import pygames, pandas, psutil
before = psutil.Process().memory_info().vms
pandas.Series(["a", "b"])
print(psutil.Process().memory_info().vms - before)
"""
    assert int(output_of(code, OPENBLAS_NUM_THREADS="1")) < GB / 2


def test_a_size_beyond_any_float_is_still_named():
    with pytest.raises(pg.ModelError, match=r"about 10\^392 GB"):
        checks.fits_in_memory("This", 10**400, "")


KERNEL = """
from pygames.core.speed import compiled

@compiled
def answer():
    return {}
"""


def test_a_full_or_torn_cache_costs_only_a_compilation(tmp_path):
    def answer(largest_file="resource.RLIM_INFINITY"):
        limit = f"resource.setrlimit(resource.RLIMIT_FSIZE, ({largest_file},) * 2)"
        code = f"import resource, sys; {limit}; sys.path.append({str(tmp_path)!r}); import mine"
        variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        return output_of(f"{code}; print(mine.answer())", **variables)

    (tmp_path / "mine.py").write_text(KERNEL.format(1))
    assert answer() == "1" and list(tmp_path.rglob("*.nbc"))
    # There is room for the new index, but not for the new code.
    (tmp_path / "mine.py").write_text(KERNEL.format(22))
    assert answer(largest_file=4096) == answer() == "22"
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"")
    assert answer() == "22"
