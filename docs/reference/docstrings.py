"""A Griffe extension that keeps `u_min, u_max` in a docstring as one entry of the reference.

Griffe gives each name its own copy of the text, which was written about them together.
"""

import itertools

import griffe

LISTS = (griffe.DocstringSectionParameters, griffe.DocstringSectionAttributes)


def regrouped(entries):
    for text, group in itertools.groupby(entries, key=lambda entry: entry.description):
        first, *others = group
        names = ", ".join(entry.name for entry in (first, *others))
        yield type(first)(names, description=text)  # the signature has the types and defaults


class KeepGroups(griffe.Extension):
    def on_object(self, *, obj, **_):
        for section in obj.docstring.parsed if obj.docstring else ():
            if isinstance(section, LISTS):
                section.value = list(regrouped(section.value))
