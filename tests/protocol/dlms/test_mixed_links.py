"""Bytes that are on no link, or on another link than the pushes round them."""

import pytest

from tests.protocol.dlms.test_push import outcomes, results
from tests.support.pushes import LONG, SPEC, ciphered, gbt, hdlc, mbus, notification

pytestmark = pytest.mark.parametrize("step", [1, 7, 4096])
FRAMED = pytest.mark.parametrize("wrap", [hdlc, mbus])


@FRAMED
@pytest.mark.parametrize(
    "bare",
    [[SPEC], [ciphered(SPEC)], gbt(SPEC, 30), [notification("0201 12687E")], [notification("0201 121268")]],
)
def test_bare_pushes_before_the_first_frame_are_read(bare, wrap, step):
    got = results([*bare, *bare, *wrap(LONG)], step)
    assert [push.link for push in got] == ["raw", "raw", wrap.__name__]


@FRAMED
def test_a_bare_push_before_a_damaged_frame_is_read(wrap, step):
    (frame,) = wrap(SPEC)
    push, fault = outcomes([LONG, frame[:20], b"?", frame[21:]], step)
    assert push == LONG and "bad checksum" in fault


@FRAMED
def test_a_cut_bare_push_takes_no_value_from_the_frame_after_it(wrap, step):
    fault, push = outcomes([SPEC[:-1], *wrap(LONG)], step)
    assert fault.startswith("incomplete push") and push == LONG


@pytest.mark.parametrize(("first", "second"), [(hdlc, mbus), (mbus, hdlc)])
def test_the_first_frame_chooses_the_link(first, second, step):
    push, fault = results(first(SPEC) + second(SPEC), step)
    assert push.link == first.__name__ and "were not read" in fault.text
