import pytest

from chproxyd.protocol.shell.screen import Screen

by_byte_or_at_once = pytest.mark.parametrize("step", [1, 1000])


def prints(screen, output, step=1000):
    return [b for at in range(0, len(output), step) if (b := screen.feed(output[at : at + step]))]


@by_byte_or_at_once
@pytest.mark.parametrize(
    ("prompt", "output"),
    [
        ("hub> ", b"\x1b[36mhub>\x1b[0m \x1b[6n"),
        ("uart:~$ ", b"\r\n\x1b[1;32muart:~$ \x1b[m"),
        ("[root@hub ~]# ", b"[root@hub ~]# "),
        (r"^\w+@\w+ [#$] $", b"motd\rlab@hub $ "),
        ("# ", b"root@hub:~# "),
        ("hub> ", b"hub> GBCS RX: 00\r\n"),
    ],
)
def test_a_prompt_is_found_as_text_or_as_a_pattern(prompt, output, step):
    prints(screen := Screen(prompt, None), output, step)
    assert screen.prompted


@by_byte_or_at_once
def test_a_prompt_in_the_echo_or_left_over_from_the_line_before_does_not_count(step):
    screen = Screen("> ", None)
    for stale in (b"", b"\r\n> "):
        screen.typed(b"echo DF09 >> /tmp/m\r\n", is_command=True)
        prints(screen, stale + b"echo DF09 >\r\n> /tmp/m\r\n", step)
        assert not screen.prompted
        prints(screen, b"> ", step)
        assert screen.prompted


def test_a_short_prompt_inside_a_line_of_output_does_not_count():
    prints(screen := Screen("> ", None), b"<inf> joined\r\n")
    assert not screen.prompted


@by_byte_or_at_once
@pytest.mark.parametrize("output", [b"hub> ", b"gbcs tx DF\r\ntoo long\r\nhub> "])
def test_the_prompt_follows_no_echo_or_a_short_one(output, step):
    screen = Screen("hub> ", None)
    screen.typed(b"gbcs tx DF090102\r\n", is_command=True)
    prints(screen, output, step)
    assert screen.prompted


@by_byte_or_at_once
def test_each_banner_is_seen_once_and_only_what_follows_it_counts(step):
    screen = Screen("hub> ", r"U-Boot \d+")
    for _ in range(2):
        assert len(prints(screen, b"hub> \0U-Boot 2021\r\nloading", step)) == 1
        assert not screen.prompted and screen.shows("U-Boot") and not screen.shows("hub>")
        assert not prints(screen, b"." * 5000 + b"\r\nhub> ")
        assert screen.prompted
