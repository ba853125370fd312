"""The ways in which people and their programs save a table."""

import csv
import io
from dataclasses import dataclass

from hypothesis import strategies as st

NAMES = ["sun", "light rain", "Grêle", "=1+1", "$x_{", "a,b", "fog"]


@dataclass
class Dialect:
    delimiter: str
    decimal_comma: bool
    encoding: str
    line_end: str
    title: bool
    blank_rows: bool

    def number(self, text):
        return text.replace(".", ",") if self.decimal_comma else text

    def write(self, path, rows):
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.delimiter, lineterminator=self.line_end)
        if self.title:
            writer.writerows([["Exported from the lab"], []])
        for row in rows:
            writer.writerows([row, []] if self.blank_rows else [row])
        path.write_bytes(text.getvalue().encode(self.encoding))
        return path


@st.composite
def dialects(draw):
    delimiter = draw(st.sampled_from(",;\t "))
    return Dialect(
        delimiter,
        delimiter in ";\t" and draw(st.booleans()),
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])),
        draw(st.sampled_from(["\n", "\r\n", "\r"])),
        draw(st.booleans()),
        draw(st.booleans()),
    )


@st.composite
def damaged(draw, content):
    content = bytearray(content)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        junk = st.binary(max_size=3) | st.sampled_from(
            [b'"', b",", b"\n", b"-", b"e999", b"[", b"/0"]
        )
        content[at : at + draw(st.sampled_from([0, 1, 3, 40, 10**6]))] = draw(junk)
    return bytes(content)
