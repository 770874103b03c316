"""MkDocs hooks that put every public name on a page of the reference.

A page says `<!-- names defined in dpcfast.control -->`, and gets the public names that are defined
in that package. A name goes to the longest package that fits, so the page that asks for `dpcfast`
gets all that no other page takes. `<!-- all names -->` becomes an index of them.
"""

import re
from pathlib import Path

import griffe
from mkdocs.exceptions import PluginError

NAMESPACES = ("dpcfast", "dpcfast.ic", "dpcfast.plants")
REQUEST = re.compile(r"<!-- names defined in ([\w.]+) -->")

names_in_package = {}
packages_on_page = {}


def public_names(root):
    """Each name as a user writes it, and its definition."""
    package = griffe.load("dpcfast", search_paths=[root], allow_inspection=False)
    for namespace in NAMESPACES:
        module = package.modules_collection[namespace]
        for name in sorted(map(str, module.exports), key=lambda x: (x.islower(), x.lower())):
            if name not in module.members:
                raise PluginError(f"{namespace}.{name} is in __all__, but is never imported there")
            if not module[name].is_module:
                yield f"{namespace}.{name}", module[name]


def entry(name, definition):
    """A result that takes private arguments is not for users to make, so it shows no signature."""
    if definition.is_class and any(each.name.startswith("_") for each in definition.parameters):
        return f"::: {name}\n    options:\n      merge_init_into_class: false"
    return f"::: {name}"


def on_files(files, config):
    names_in_package.clear()
    packages_on_page.clear()
    for file in files.documentation_pages():
        if packages := REQUEST.findall(file.content_string):
            title = re.match(r"# (.*)", file.content_string)[1]
            packages_on_page[title, Path(file.src_uri).name] = packages
            names_in_package.update({package: {} for package in packages})
    for name, definition in public_names(Path(config.config_file_path).parent):
        path = definition.canonical_path
        fitting = [package for package in names_in_package if path.startswith(f"{package}.")]
        if not fitting:
            raise PluginError(f"{name} is on no page of the reference")
        names_in_package[max(fitting, key=len)][name] = entry(name, definition)


def entries(request):
    if not names_in_package[request[1]]:
        raise PluginError(f"no public name is defined in {request[1]}")
    return "\n\n".join(names_in_package[request[1]].values())


def index():
    rows = ["| Page | Names |", "|---|---|"]
    for (title, file), packages in packages_on_page.items():
        names = [name for package in packages for name in names_in_package[package]]
        links = ", ".join(f"[`{name.removeprefix('dpcfast.')}`][{name}]" for name in names)
        rows.append(f"| [{title}]({file}) | {links} |")
    return "\n".join(rows)


def on_page_markdown(markdown, **_):
    return REQUEST.sub(entries, markdown).replace("<!-- all names -->", index())
