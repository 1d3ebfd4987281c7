"""The keywords and parameters of Abaqus that bear on the mesh, and their abbreviations."""

from collections.abc import Collection
from difflib import get_close_matches

from tvtorch.errors import InputError
from tvtorch.files.meshes.draft import warn

_OF_SETS = ("elset", "generate", "instance", "internal", "unsorted")
# The keywords that are read, with the parameters that are either obeyed or have no bearing on the mesh.
_READ = {
    "node": ("input", "nset", "system"),
    "element": ("elset", "input", "type"),
    "nset": ("nset", *_OF_SETS),
    "elset": _OF_SETS,
    "surface": (
        *("name", "type", "combine", "crop", "internal", "property", "regiontype", "trim", "filletradius"),
        *("maxratio", "nooffset", "nothick", "scalethick"),
    ),
    "part": ("name",),
    "instance": ("name", "part"),
    "include": ("input",),
    "system": (),
    "endpart": (),
    "endinstance": (),
}
# These compute nodes or elements, so the mesh would be wrong without them.
GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import", "symmetricmodelgeneration")
# These join, add to or move the mesh.
UNUSED = (
    *(
        "tie",
        "mpc",
        "equation",
        "coupling",
        "kinematiccoupling",
        "rigidbody",
        "embeddedelement",
        "imperfection",
    ),
    *("contact", "contactpair", "beamsection", "beamgeneralsection", "shellsection", "membranesection"),
    *("distributingcoupling", "adjust", "parametershapevariation"),
)
# These only look like abbreviations.
_WHOLE = ("parameter", "distributing", "kinematic", "end")


def full_keyword(word: str, place: str) -> str:
    """The keyword that `word` stands for, if it bears on the mesh, or else the word itself."""
    known = (*_READ, *GENERATORS, *UNUSED, *_WHOLE)
    # CalculiX looks only at how a keyword begins.
    word = word[:-1] if word in ("nodes", "elements") else word
    found = _completed(word, known, "*")
    if found is None and (near := get_close_matches(word, _READ, 1, 0.85)):
        warn(f"*{word.upper()} is skipped ({place}). Did you mean *{near[0].upper()}?")
    return found or word


def full_parameters(keyword: str, given: dict[str, str], place: str) -> dict[str, str]:
    """The parameters of a keyword, by their full names."""
    if keyword not in _READ:
        return given
    parameters = {}
    for word, value in given.items():
        if name := _completed(word, _READ[keyword], ""):
            parameters[name] = value
        elif word:
            warn(f"the parameter {word.upper()} of *{keyword.upper()} is unknown and has no effect ({place})")
    return parameters


def _completed(word: str, known: Collection[str], mark: str) -> str | None:
    matches = [word] if word in known else [name for name in known if word and name.startswith(word)]
    if len(matches) > 1:
        names = " or ".join(mark + name.upper() for name in matches)
        raise InputError(f"{mark}{word.upper()} may stand for {names}; write it out")
    return matches[0] if matches else None
