"""Styles whose drums play alike on beats 1 and 3, in the notation of `styles`."""

from beatssl.synth.styles import Style

_FOUR_ON_THE_FLOOR = {
    "kick": "X... X... X... X...",
    "snare": ".... X... .... X...",
    "hat": "xoXo xoXo xoXo xoXo | x.xx x.xx x.xx x.xx | x.x. x.x. x.x. x.x. | xxxx xxxx xxxx xxxx",
    "open": "..X. ..X. ..X. ..X. | .... .... .... ..X. | .... .... .... ....",
    "shaker": "xoxo Xoxo xoxo Xoxo | .... .... .... ....",
}
_SWING = {"ride": "x. Xx x. Xx | x. x. x. x. | x. xo x. xo", "hat": ".. x. .. x."}

JAZZ_AND_DISCO = (
    Style(
        "hard bop",
        (100, 250),
        bass="x- x- x- x-",
        chords="x- .x -- .. | .. .x .. .x | .x -- .. ..  x- -x -- ..",
        drums=_SWING | {"snare": ".. .o .. ..", "kick": ".. .. .. .o"},
        tatums_per_beat=2,
        swing=(0.56, 0.72),
        tradition="jazz",
        weight=6,
    ),
    Style(
        "swing band",
        (104, 240),
        bass="x- x- x- x- | x- .. x- ..",
        chords="x. X. x. X. | x. x. x. x. | .. X. .. X.",
        drums={"brush": "x. Xo x. Xo | x. X. x. X.", "hat": "x- Xo x- Xo", "kick": "o. o. o. o."},
        tatums_per_beat=2,
        swing=(0.6, 0.72),
        tradition="jazz",
        weight=2.5,
    ),
    Style(
        "slow swing",
        (56, 112),
        bass="x-- --- x-- --- | x-- --x x-- --x | x-- x-- x-- x--",
        chords="x-- --- x-- --- | x-- --x --- --- | x-- x-- x-- x--",
        drums={"brush": "o.. x.o o.. x.o | x.. x.. x.. x..", "hat": "... x.. ... x.."},
        tatums_per_beat=3,
        tradition="jazz",
        weight=2,
    ),
    Style(
        "jazz funk",
        (84, 132),
        bass="x--x ..x- ..x. x-x.  x--x ..x- .x.x -.x. | x-.. ...x x-.x ..x- | x--- --x- --x- x---",
        chords="x--x --.. ..x- .... | ..x- .x-- ..x- -... | x--- ---- ---x ----",
        drums={
            "kick": "x..x ..x. ..x. .... | x... ...x x... ...x",
            "snare": ".... X..o .o.. X..o | .o.. x..o .o.. x..o",
            "ride": "x.x. x.x. x.x. x.x. | x.xx x.xx x.xx x.xx",
        },
        tradition="jazz",
        weight=1.2,
    ),
    Style(
        "orchestral disco",
        (104, 136),
        bass="x-x- x-x- x-x- x-x- | x-xx x-xx x-xx x-xx | x-.. x-.. x-.. x-.. "
        "| x--- ..x. x-.. ..x.  x--- ..x. x.xx .xx. | x-.. x-.. x-.x .xx.  .xx. x.x. x-.. x.x.",
        chords="xoxo Xoxo xoxo Xoxo | ..x. ..x. ..x. ..x. | x--- ---- ---- ---- "
        "| x-.x -.x- .... ....  ..x- .x-. x--- ..x- | .... x-.. .... x-..",
        drums=_FOUR_ON_THE_FLOOR | {"conga": "..xx ..x. ..xx ..x. | .... .... .... ...."},
        arpeggio="xxxx xxxx xxxx xxxx | x.xx x.xx x.xx x.xx",
        weight=4,
    ),
    Style(
        "synth disco",
        (108, 150),
        bass="xxxx xxxx xxxx xxxx | x.x. x.x. x.x. x.x. | ..x- ..x- ..x- ..x- "
        "| x..x ..x. x..x ..x. | x.xx .xx. x.xx .xx.",
        chords="x--- ---- ---- ---- | x..x ..x. x..x ..x. | ..x. ..x. ..x. ..x. "
        "| x..x ..x. .x.. x..x  ..x. .x.. x..x ..x.",
        drums=_FOUR_ON_THE_FLOOR,
        arpeggio="xxxx xxxx xxxx xxxx | x.x. x.x. x.x. x.x.",
        tradition="electronic",
        weight=3,
    ),
)
