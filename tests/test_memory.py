"""The limits on memory that the system sets."""

import sys

import pytest

from allotment._util import memory
from support import python


def test_a_container_has_the_limit_of_a_group_that_it_cannot_see(tmp_path):
    (group := tmp_path / "sys/fs/cgroup/memory").mkdir(parents=True)
    (group / "memory.limit_in_bytes").write_text("9223372036854771712\n")
    (group / "memory.stat").write_text("rss 5\nhierarchical_memory_limit 2048\ntotal_rss 5\n")
    assert min(memory._cgroup_limits(tmp_path)) == 2048


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts mappings as data")
def test_work_past_the_limit_on_data_is_refused():
    code = """
        import resource
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        try:
            al.BatchAllocator(10, "optimistic", runs=3_000_000)
        except ValueError as error:
            print(error)
    """
    assert "GB of memory, and 0." in python(code, OPENBLAS_NUM_THREADS="1")
