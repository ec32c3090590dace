"""Takes a report apart, as a browser would."""

import base64
import json
import re
from html import unescape
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

# What only a programmer can read.
CODE = re.compile(
    r"\b(?:NaN|nan|inf|None|False)\b|True(?! state)|[a-z]_[a-z]|\[T\.|[a-z]=|--[a-z]|\(s\)|counting from 0|\de[-+]\d"
)


class Report(HTMLParser):
    def __init__(self, path="out.html"):
        super().__init__()
        self.links, self.pieces, self.user_tags, self._open = [], [], set(), None
        self.source = Path(path).read_text("utf-8")
        self.feed(self.source)
        # The command is the one place for flags.
        self.text = "\n".join(text for tag, text in self.pieces if tag not in ("style", "script", "pre"))
        self.cells = [text for tag, text in self.pieces if tag == "td"]
        self.sections = [text for tag, text in self.pieces if tag == "section title"]
        cards = re.findall(r'<section class="answer.*?</section>', self.source)
        cards = [[unescape(text) for text in re.findall(r"<(?:h2|p)[^>]*>(.*?)</", card)] for card in cards]
        self.answers = {question: headline for question, headline, _ in cards}
        self.notices = list(map(unescape, re.findall(r'notice">(.*?)</p>', self.source)))
        self.remarks = " ".join(remark for *_, remark in cards)
        encoded = [link.partition(",")[2] for link in self.links if link.startswith("data:image/svg")]
        self.pictures = [ElementTree.fromstring(base64.b64decode(data)) for data in encoded]
        self.drawn = [node.text or "" for picture in self.pictures for node in picture.findall(".//{*}text")]

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self._open = "section title" if tag == "h2" and "id" in attributes else tag
        self.links += [value for name, value in attributes.items() if name in ("src", "href")]
        if not attributes:  # The page's own scripts and bars have attributes, but for the last script.
            self.user_tags.add(tag)

    def handle_data(self, text):
        if text.strip():
            self.pieces.append((self._open, text))

    def table(self, title):
        """All the rows of the table whose title starts so, as text."""
        starts = [found.end() for found in re.finditer("<(?:h3|summary)>", self.source)]
        start = next(k for k in starts if unescape(self.source[k : k + 300]).startswith(title))
        grid = self.source[start:].partition("</table></div>")
        head = [unescape(text) for text in re.findall(r"<th(?: [^>]*)?>(.*?)</th>", grid[0])]
        if data := re.match(r'<p class="note status".*?<script type="application/json">(.*?)</script>', grid[2]):
            data = json.loads(data[1])
            rows = zip(
                *([t[k] for k in codes] for t, codes in zip(data["texts"], data["codes"], strict=True)), strict=True
            )
        else:
            lines = re.findall(r"<tr>(<td.*?)</tr>", grid[0])
            rows = ([unescape(text) for text in re.findall(r"<td[^>]*>(.*?)</td>", line)] for line in lines)
        return pd.DataFrame(list(rows), columns=head)
