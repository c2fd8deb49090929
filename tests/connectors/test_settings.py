"""Options and keys."""

import madang
import pytest
from madang.connectors.settings import Settings
from maru_handler.engine_settings import MaruSettings
from support.package import run_python
from support.store import environment


def test_the_engines_own_options_are_left_alone():
    options = {"interface_v1": 1, "madang_address": "/store", "madang_timeout": 1}
    assert Settings.from_options(options) == Settings(address="/store", timeout=1)
    assert Settings.from_options(None) == Settings()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"madang_adress": "/store"}, "unknown option 'madang_adress'.*madang_address"),
        ({"madang_address": 5555}, "address must be text"),
        ({"madang_namespace": None}, "namespace must be text"),
        ({"madang_timeout": "2"}, "timeout must be seconds"),
        ({"madang_timeout": float("nan")}, "timeout must be seconds"),
        ({"madang_chunk_tokens": 0}, "chunk_tokens must be an integer above 0"),
        ({"madang_chunk_tokens": True}, "chunk_tokens must be an integer above 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Settings.from_options(options)


def test_marus_options():
    options = {
        "maru_server_url": "maru://127.0.0.1:7000",
        "maru_instance_id": "prefill",
        "maru_timeout_ms": 500,
        "maru_kv_chunk_tokens": 64,
        "maru_pool_size": "4G",
        "madang_namespace": "blue",
    }
    expected = MaruSettings("tcp://127.0.0.1:7000", "prefill", "blue", 0.5, 64)
    assert MaruSettings.from_options(options) == expected
    assert MaruSettings.from_options({}) == MaruSettings("tcp://localhost:5555")
    with pytest.raises(ValueError, match="maru_timeout_ms"):
        MaruSettings.from_options({"maru_timeout_ms": "soon"})


def test_whatever_differs_gives_another_key_space():
    spaces = [
        Settings().key_space("vllm", model="a", rank=[1, 12]),
        Settings().key_space("vllm", model="a", rank=[11, 2]),
        Settings().key_space("vllm", model="b", rank=[1, 12]),
        Settings().key_space("sglang", model="a", rank=[1, 12]),
        Settings(namespace="blue").key_space("vllm", model="a", rank=[1, 12]),
    ]
    assert len(set(spaces)) == len(spaces)
    assert Settings(name="x", timeout=9).key_space("vllm", rank=[1, 12], model="a") == spaces[0]


def test_long_names_fit_and_stay_apart():
    names = ["m" * length + end for length in range(970, 1100) for end in ("a", "\udc80")]
    keys = Settings().key_space("lmcache").keys(names)
    assert len(set(keys)) == len(names)
    assert max(map(len, keys)) == madang.KEY_MAX


def test_no_engine_is_imported_until_one_loads_its_connector():
    program = (
        "import sys, madang.connectors.lmcache, madang.connectors.vllm_scheduler\n"
        "print(sys.modules.keys() & {'torch', 'lmcache', 'vllm', 'sglang'})"
    )
    assert run_python(program, environment()).stdout == "set()\n"
