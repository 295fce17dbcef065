"""What processes have used, from /proc."""
import os
import re
from pathlib import Path


def peak_memory_mib(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def cpu_seconds(processes):
    fields = [Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
              for process in processes]
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")
