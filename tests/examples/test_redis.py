import contextlib
import shutil
import subprocess
import sys
import time
from urllib.parse import quote

import numpy as np
import pytest

redis = pytest.importorskip("redis", reason="the Python package redis is not installed")
if shutil.which("redis-server") is None:
    pytest.skip("redis-server is not installed", allow_module_level=True)

from testbed.redis_servers import (  # noqa: E402
    CACHE,
    MIB,
    PROGRAM,
    Controller,
    Server,
    main,
    running,
    unevictable,
)

BUDGET, FLOOR = 9 * MIB, 2 * MIB


@pytest.fixture
def servers(tmp_path):
    with running(2, tmp_path) as servers:
        yield servers


@pytest.fixture
def control(servers, tmp_path):
    urls = {"big": servers[0].url, "small": servers[1].url}
    return lambda budget=BUDGET, floor=FLOOR: Controller(urls, budget, floor, tmp_path / "state")


def run(controller, servers, steps):
    """The first tenant asks for 5 MiB of values at random, and the second for 0.2 MiB."""
    rng = np.random.default_rng(steps)
    for _ in range(steps):
        controller.step()
        for server, keys in zip(servers, (1300, 50), strict=False):
            server.serve(rng.integers(keys, size=200), value_bytes=4000)


def test_it_beats_the_equal_split_within_the_budget_and_the_floor(servers, control):
    for server in servers:
        server.client.config_set("maxmemory", BUDGET // 2)
    controller, limits = control(), []
    set_limit = controller.set_limit

    def watched(*arguments):
        done = set_limit(*arguments)
        limits.append([server.limit for server in servers])
        return done

    controller.set_limit = watched
    run(controller, servers, 120)
    assert np.sum(limits, axis=1).max() <= BUDGET
    assert np.min(limits) >= FLOOR
    # Half the budget cannot hold even 70% of the first tenant's values.
    hits, requests = servers[0].counts()
    assert hits / requests > 0.75


def test_it_survives_a_restart_of_a_server_and_of_itself(servers, control):
    first = control()
    run(first, servers, 60)
    learnt = first.allocator.curves()["big"].rates

    servers[1].stop()
    second = control()
    assert np.array_equal(second.allocator.curves()["big"].rates, learnt)
    before = servers[0].limit
    run(second, servers[:1], 3)
    assert FLOOR <= servers[0].limit <= before

    servers[1].start()
    assert servers[1].limit == 0
    run(second, servers, 3)
    assert servers[1].limit >= FLOOR
    assert servers[0].limit + servers[1].limit <= BUDGET

    servers[0].stop()
    servers[0].start()
    servers[1].client.config_resetstat()
    run(second, servers, 3)
    assert 0 < servers[0].limit <= BUDGET - servers[1].limit


@pytest.mark.parametrize("policy", ["noeviction", "volatile-lru"])
def test_a_server_that_would_reject_writes_is_refused(servers, control, policy):
    controller = control()
    servers[1].client.config_set("maxmemory-policy", policy)
    with pytest.raises(ValueError, match=f"small is refused: with {policy}"):
        control()
    assert [server.limit for server in servers] == [0, 0]
    controller.step()
    assert [server.limit for server in servers] == [BUDGET // 2, 0]


def test_a_floor_that_an_empty_server_would_fill_is_refused(control):
    with pytest.raises(ValueError, match="raise --floor"):
        control(floor=MIB // 2)


def test_the_program_names_a_mistake(servers, tmp_path):
    twice = [f"{name}={servers[0].url}" for name in "ab"]
    command = [sys.executable, PROGRAM, *twice, "--budget", "64"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (done.returncode, servers[0].limit) == (2, 0)
    assert "give each server once" in done.stderr


@contextlib.contextmanager
def replica_of(master, backlog):
    master.client.config_set("repl-backlog-size", backlog)
    with Server(master.folder, (*CACHE, "--replicaof", "127.0.0.1", str(master.port))) as replica:
        deadline = time.monotonic() + 30
        while replica.client.info()["master_link_status"] != "up":
            assert time.monotonic() < deadline
            time.sleep(0.01)
        yield replica


def write(server, mebibytes):
    # Redis 8 now and then rejects a write with keys left to evict, as docs/redis.md says.
    forgiven = 3 if int(server.client.info()["redis_version"].split(".")[0]) >= 8 else 0
    for key in range(64 * mebibytes):
        try:
            server.client.set(key, bytes(16_000))
        except redis.exceptions.OutOfMemoryError:
            if (forgiven := forgiven - 1) < 0:
                raise


def test_a_floor_below_the_backlog_is_refused_before_the_backlog_fills(servers, control):
    with replica_of(servers[1], 4 * MIB):
        with pytest.raises(ValueError, match=r"small is refused: .* backlog is 4.0 .* --floor"):
            control()
        # This is the harm that the refusal prevents.
        servers[1].client.config_set("maxmemory", FLOOR)
        with pytest.raises(redis.ResponseError, match="maxmemory"):
            write(servers[1], 6)
        assert servers[1].client.dbsize() < 10


def test_a_backlog_that_appears_later_is_given_room(servers, control, caplog):
    controller = control()
    controller.step()
    with replica_of(servers[1], 5 * MIB):
        for _ in range(4):
            run(controller, servers, 5)
            write(servers[1], 2)
            assert servers[1].client.dbsize() > 0
            assert FLOOR <= servers[0].limit <= BUDGET - servers[1].limit
    assert "small cannot evict" in caplog.text


def use_many_commands(server):
    """Each kind of command gets a latency histogram when it first runs, even if it fails."""
    if int(server.client.info()["redis_version"].split(".")[0]) < 7:
        pytest.skip("Redis keeps latency histograms from version 7")
    for name, command in server.client.command().items():
        if "readonly" in command["flags"] and command["first_key_pos"] == 1:
            with contextlib.suppress(redis.ResponseError):
                server.client.execute_command(name + " ", *[1] * (abs(command["arity"]) - 1))


def test_a_floor_below_the_latency_histograms_is_refused(servers, control):
    use_many_commands(servers[1])
    with pytest.raises(ValueError, match=r"small is refused: .* histograms are [12].* --floor"):
        control()
    # This is the harm that the refusal prevents.
    servers[1].client.config_set("maxmemory", FLOOR)
    with pytest.raises(redis.ResponseError, match="maxmemory"):
        write(servers[1], 1)


def test_latency_histograms_that_appear_later_are_given_room(servers, control, caplog):
    controller = control()
    run(controller, servers, 5)
    use_many_commands(servers[1])
    for _ in range(4):
        run(controller, servers[:1], 10)
        write(servers[1], 1)
        assert servers[1].client.dbsize() > 10
    assert "small cannot evict" in caplog.text
    # With every key gone, what is left is what could not have been evicted.
    servers[1].client.flushall()
    info = servers[1].client.info("all")
    assert unevictable(info) == pytest.approx(info["used_memory"], abs=MIB / 4)


def test_the_buffers_of_clients_are_given_room(servers, control):
    controller = control()
    # A transaction holds its commands until EXEC, and they cannot be evicted.
    holder = redis.Redis.from_url(servers[1].url, single_connection_client=True)
    holder.execute_command("MULTI")
    for _ in range(40):
        holder.execute_command("ECHO", bytes(100_000))
    while servers[1].client.info()["mem_clients_normal"] < 3 * MIB:
        time.sleep(0.01)
    run(controller, servers[:1], 3)
    write(servers[1], 1)
    assert servers[1].client.dbsize() > 0
    holder.close()


def test_a_server_with_many_small_keys_is_not_emptied_by_its_hash_table(servers, control):
    fill = "for key = 1, 270000 do redis.call('SET', key, 1) end"
    servers[1].client.eval(fill, 0)
    servers[1].client.config_set("maxmemory-eviction-tenacity", 100)
    controller = control()
    for _ in range(5):
        controller.step()
        # Every command evicts, and Redis 8 may need many of them to get through a sparse table.
        while servers[1].client.info()["used_memory"] > servers[1].limit + MIB // 16:
            assert servers[1].client.dbsize() > 1000
        assert servers[1].client.dbsize() > 1000
    assert servers[1].client.dbsize() < 135_000


def test_it_says_once_that_reads_from_replicas_are_not_counted(servers, control, caplog):
    with replica_of(servers[1], MIB // 16) as replica:
        replica.client.get("key")
        assert (replica.counts(), servers[1].counts()) == ((0, 1), (0, 0))
        run(control(), servers, 3)
    assert caplog.text.count("small has replicas: the reads that they serve are not counted") == 1


def test_a_failed_save_is_a_warning(servers, control, caplog):
    controller = control()
    controller.state.parent.rmdir()
    controller.state.parent.touch()
    controller.step()
    assert "the state was not saved" in caplog.text
    assert servers[0].limit == BUDGET // 2
    controller.state.parent.unlink()
    controller.step()
    assert controller.state.exists()


@pytest.fixture
def refused(monkeypatch, tmp_path, capsys, caplog):
    """Runs the program, which must stop with status 2, and returns all that it printed."""

    def refused(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["share_redis.py", "--budget", "64", *arguments])
        monkeypatch.setattr(Controller, "step", lambda _: pytest.fail("it started"))
        with pytest.raises(SystemExit) as stopped:
            main()
        assert stopped.value.code == 2
        return "".join(capsys.readouterr()) + caplog.text

    return refused


@pytest.mark.parametrize(
    "lock", ["--rename-command CONFIG X", "--user default on nopass +info +@connection"]
)
def test_a_server_that_forbids_config_set_is_refused(servers, tmp_path, refused, lock):
    with Server(tmp_path, (*CACHE, *lock.split())) as hosted:
        printed = refused(f"own={servers[0].url}", f"hosted={hosted.url}")
    assert "hosted is refused: it forbids CONFIG SET" in printed
    assert servers[0].limit == 0


def test_a_sentinel_is_refused(tmp_path, refused):
    (tmp_path / "sentinel.conf").touch()
    with Server(tmp_path, ("sentinel.conf", "--sentinel")) as sentinel:
        assert "a is refused: it is a Sentinel" in refused(f"a={sentinel.url}")


@pytest.mark.parametrize(
    "url",
    [
        "{host}",
        "http://{host}",
        "redis://{host}x",
        "redis://[{host}",
        "redis://{host}?colour=red",
        "redis://{host}?socket_timeout=soon",
        "redis://{host}?socket_timeout=-1",
        "redis://{host}?encoding=none",
        "redis://{host}?protocol=9",
    ],
)
def test_a_malformed_url_is_named(servers, refused, url):
    printed = refused("a=" + url.format(host=f"127.0.0.1:{servers[0].port}"))
    assert "URL" in printed


@pytest.mark.parametrize("mark", ["", *"/?#@:[]%&= ", "?k=", "\N{ACCOUNT OF}"])
def test_a_password_in_an_argument_is_refused_and_never_printed(
    tmp_path, refused, monkeypatch, mark
):
    password = f"zqx{mark}jvw"
    with Server(tmp_path) as server:
        server.client.config_set("requirepass", password)
        host, encoded = f"127.0.0.1:{server.port}", quote(password, safe="")
        urls = [
            f"redis://{user}{own}@{host}"
            for user in (":", "default:", "")
            for own in (password, encoded)
        ]
        urls += [
            f"redis://{host}?{key}={encoded}"
            for key in ("password", "p%61ssword", "db=0&ssl_password")
        ]
        refusals = [refused(f"a={url}") for url in urls]
        assert all("seems to hold a password" in refusal for refusal in refusals)
        url = urls[0]
        slips = [
            [url],
            [urls[-1]],
            ["--floor", url],
            [f"a={url}", f"--url={url}"],
            f"a={url}".split(),
        ]
        printed = "".join([*refusals, *(refused(*slip) for slip in slips)])
        assert "zqx" not in printed
        assert "jvw" not in printed

        monkeypatch.setenv("REDIS_PASSWORD", password)
        assert "seems to hold a password" in refused(f"a={urls[2]}")
        assert Controller({"a": server.url}, BUDGET, FLOOR, tmp_path).read().keys() == {"a"}


def test_each_server_may_have_its_own_user_and_password_or_none(tmp_path, monkeypatch):
    with running(3, tmp_path) as (own, shared, none):
        own.client.execute_command("ACL SETUSER app on >first +@all")
        for server in (own, shared):
            server.client.config_set("requirepass", "second")
        for name, password in {"_WEB_1": "first", "": "second", "_OPEN": ""}.items():
            monkeypatch.setenv(f"REDIS_PASSWORD{name}", password)
        urls = {"web-1": own.url.replace("//", "//app@"), "api": shared.url, "open": none.url}
        assert Controller(urls, BUDGET, FLOOR, tmp_path).read().keys() == urls.keys()


def test_a_missing_password_is_asked_for(servers, refused):
    servers[0].client.config_set("requirepass", "zqx")
    assert "REDIS_PASSWORD" in refused(f"a={servers[0].url}")


def test_a_password_that_the_server_quotes_back_is_not_printed(tmp_path, refused, monkeypatch):
    unknown = ("--rename-command", "AUTH", "", "--rename-command", "HELLO", "")
    with Server(tmp_path, (*CACHE, *unknown)) as server:
        with pytest.raises(redis.ResponseError, match="zqx"):
            server.client.execute_command("AUTH", "zqx")
        monkeypatch.setenv("REDIS_PASSWORD", "zqx")
        printed = refused(f"a={server.url}")
    assert "a does not answer" in printed
    assert "zqx" not in printed
