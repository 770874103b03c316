"""Reading a report back."""

from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.rows = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append({"tag": tag, "text": "", **dict(attributes)})
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append(self.elements[-1])

    def handle_data(self, text):
        if self.elements:
            self.elements[-1]["text"] += text

    def texts(self, tag):
        return [element["text"].strip() for element in self.elements if element["tag"] == tag]

    def numbers(self, name, n_cells):
        rows = [[cell["text"].strip() for cell in row] for row in self.rows]
        return [[float(x) for x in r[1:]] for r in rows if r[0] == name and len(r) == n_cells]
