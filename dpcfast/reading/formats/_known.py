"""Formats that are not read, told by their first bytes so that the error can name them."""

import re

_PANDAS = "load it with its own library, and give read_record a DataFrame"
_EXPORT = "export the table as CSV or xlsx"
_UNPACK = "unpack it first"
_FORMATS = {
    rb"%PDF": ("a PDF", _EXPORT),
    rb"MATLAB 7\.3": ("a MATLAB 7.3 file", "save it again with the option -v7"),
    rb"\x89HDF|CDF[\x01\x02\x05]": ("an HDF5 or NetCDF file", _PANDAS),
    rb"SQLite format 3": ("an SQLite database", _PANDAS),
    rb"....Standard (Jet|ACE) DB": ("an Access database", _EXPORT),
    rb"TDS[mh]": ("a TDMS file", _PANDAS),
    rb"(MDF     |UnFinMF )\d": ("an MDF measurement file", _PANDAS),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", _PANDAS),
    rb"Obj\x01": ("an Avro file", _PANDAS),
    rb"\x93NUMPY": ("a NumPy array file", "load it with numpy.load, and make a Record"),
    rb"\x80[\x02-\x05].*\.\Z": ("a Python pickle", _PANDAS),
    rb"RD[XA][23]\n": ("an R data file", _EXPORT),
    rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f].{8}\0\0": ("a dBase table", _EXPORT),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    rb".{257}ustar(\0|  \0)": ("a tar archive", _UNPACK),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": ("a picture", _EXPORT),
    rb"\{\\rtf": ("an RTF document", _EXPORT),
    rb"\s*<(?i:!doctype html|html|table)": ("an HTML page", _EXPORT),
    rb"\s*<(\?xml|[\w:]+[^\n]*>.*</[\w:]+>\s*\Z)": ("an XML file", _EXPORT),
    rb'\s*(\[\s*)?(\{\s*"|\[\s*[-\d"]).*[\]}]\s*\Z': ("a JSON file", _PANDAS),
}


def refuse_known(path: str, raw: bytearray) -> None:
    ends = bytes(raw[:1024] + raw[max(1024, len(raw) - 256) :]).removeprefix(b"\xef\xbb\xbf")
    for pattern, (name, advice) in _FORMATS.items():
        if re.match(pattern, ends, re.DOTALL):
            raise ValueError(f"{path} is {name}, which is not read; {advice}")
