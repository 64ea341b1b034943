"""What is private stays within its package, and what a public signature names is public."""

import importlib
import re

import make_reference
from support import ROOT

PACKAGES = make_reference.PACKAGES


def sources(package):
    return [path.read_text() for path in (ROOT / package).rglob("*.py")]


def test_no_package_imports_anothers_private_module():
    back_door = re.compile(rf"(?:from|import) (beamctl\.(?:{'|'.join(PACKAGES)})(?:\._| import _)\w+)")
    found = {name for package in PACKAGES for text in sources(package) for name in back_door.findall(text)}
    assert found == {"beamctl.drivers._posix"}


def test_every_type_in_a_public_signature_is_public():
    defined = re.compile(r"(?m)^(?:class (\w+)|([A-Z][a-z]\w+)(?:: TypeAlias)? = )")
    ours = {
        name
        for package in PACKAGES
        for text in sources(package)
        for pair in defined.findall(text)
        for name in pair
    }
    public = {name for package in PACKAGES for name in importlib.import_module(f"beamctl.{package}").__all__}
    page = make_reference.reference()
    types = re.findall(r"(?m)^\| `[\w*]+` \| `(.+?)` \|", page) + re.findall(r"-> (.+?)`", page)
    named = set(re.findall(r"\w+", " ".join(types)))
    assert "Residual" in named and named & ours - public == set()
