import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.files.documents import parse_yaml

NAMES = st.text("abcxyz_", min_size=1, max_size=6)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(10**9), 10**9) | st.floats(-1e300, 1e300) | NAMES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=10,
)


@pytest.mark.slow
@given(st.dictionaries(NAMES, VALUES, max_size=4), st.sampled_from([yaml.safe_dump, json.dumps]))
def test_what_other_libraries_write_is_read_back(document, dump):
    assert parse_yaml(dump(document), "file") == document


@pytest.mark.parametrize(
    ("text", "value"),
    [("50", 50), ("50.0", 50.0), ("1e-5", 1e-5), ("010", 10), ("no", "no"), ("'7'", "7")],
)
def test_scalars_mean_what_they_look_like(text, value):
    parsed = parse_yaml(f"a: {text}", "file")["a"]
    assert (parsed, type(parsed)) == (value, type(value))


def test_tabs_indent_and_merges_apply():
    text = "base: &car\n\tm: 1\n\tI: 2\nworn:\n\t<<: *car\n\tm: 3\n"
    assert parse_yaml(text, "file")["worn"] == {"m": 3, "I": 2}


@pytest.mark.parametrize("text", ['// saved by hand\n{"a": [1, 2]}', "a:\xa0[1,\xa02]"])
def test_comments_in_json_and_spaces_from_a_web_page_are_harmless(text):
    assert parse_yaml(text, "file") == {"a": [1, 2]}


def test_a_python_tag_builds_no_object():
    assert parse_yaml("a: !!python/object/apply:os.getcwd []", "file") == {"a": []}


def doubling_aliases(levels):
    lines = [f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]" for n in range(1, levels)]
    return "\n".join(["a0: &a0 [1]", *lines])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' is given twice"),
        ('{"a": 1,\n"a": 2}', "line 2: the key 'a' is given twice"),
        ("a: 1\nb: [1, 2\nc: 3", "line 3: not valid YAML"),
        ("a: 1\n---\nb: 2", "line 3: a second document"),
        ("a:\n\tb: 1\n  c: 2", "line 3: .*do not mix tabs and spaces"),
        ("a: &a [*a]", "refers to nothing"),
        ("[" * 100_000, "nest"),
        ('{"a":' * 50 + "1" + "}" * 50, "nested more than 40 deep"),
        (doubling_aliases(40), "aliases expand to more than"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_document_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=f"^file, .*{message}"):
        parse_yaml(text, "file")
