"""Seeded damage to a good file, for fuzzing the readers."""

from hypothesis import strategies as st

_TOKENS = [
    *(b"", b"\n", b"\r", b"\0", b"\xff", b"\xef\xbb\xbf", b"\t", b" ", b",", b";", b'"', b"'"),
    *(b"#", b":", b"-", b".", b"[", b"]", b"{", b"}", b"&a ", b"*a", b"<<: ", b"!!", b"---\n"),
    *(b"0", b"1e308", b"1e-320", b"9" * 400, b"nan", b".inf", b"null", b"true", b"[]", b"{}"),
]


@st.composite
def damaged(draw, content):
    """`content` with a few spans replaced by troublesome tokens, noise or its own parts."""
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        length = draw(st.sampled_from([0, 1, 4, 9, 40, len(content) // 3]))
        origin = draw(st.integers(0, len(content)))
        own_part = st.just(content[origin : origin + length])
        patch = draw(st.sampled_from(_TOKENS) | st.binary(max_size=3) | own_part)
        content = content[:start] + patch + content[start + length :]
    return content
