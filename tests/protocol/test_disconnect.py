from chproxyd.protocol.hdlc.frame import address
from chproxyd.protocol.hdlc.primary import Primary
from tests.support.polled import FarEnd


def test_the_answer_to_disc_is_not_taken_for_a_late_one():
    primary, hub = Primary(address(16), address(1)), FarEnd("optical")
    primary.request()  # lost, so an answer is owed from now on
    primary.conclude()
    primary.feed(hub.step(primary.request()))
    primary.conclude()
    assert primary.connected
    primary.events.clear()
    answer = hub.step(primary.request())
    primary.feed(answer + hub.step(primary.disconnect()))
    assert list(primary.events) == []
