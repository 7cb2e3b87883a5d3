"""Real data for the examples: where each file is published, its checksum, and whom to credit.

None of these data are part of jaxgeo. Each address names a commit, so the file behind it cannot change.
"""

import hashlib
import os
import tarfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from jaxgeo._atomic import replacing
from jaxgeo.errors import InputError, check_choice, remark

HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class PublishedFile:
    """One file of a repository, or one `member` of an archive there. The checksum is that of the file that is kept."""

    commit: str
    path: str
    sha256: str
    member: str = ""

    @property
    def name(self) -> str:
        return self.member or PurePosixPath(self.path).name


@dataclass(frozen=True)
class Example:
    """The files of one example. In a local data folder they lie in `cases/<local>`."""

    credit: str
    repository: str
    files: tuple[PublishedFile, ...]
    local: str


def _in_folder(commit: str, folder: str, checksums: dict[str, str]) -> tuple[PublishedFile, ...]:
    return tuple(PublishedFile(commit, folder + name, sha256) for name, sha256 in checksums.items())


EXAMPLES = {
    "bonin": Example(
        credit="Free-air gravity and ship soundings where the Bonin and Mariana trenches meet, from Wang Yongkang and "
        "Lei Yang. Their repository is under GPL-3.0, and states no licence for the data.",
        repository="GenericAltimetryTools/gravity-derived-depth",
        files=_in_folder(
            "44bd92d08d6ab3664174d33125937f981b6977ac",
            "",
            {
                "free.txt": "1181b9896425beee76e42fc8da40e660304ce6a8d9a5473e023d36a8eaa899c3",
                "control.txt": "253e1bcd1c4d0c538d28f2995f16ed814cb38ace6103af5064dee273bb843e34",
                "check.txt": "0ea7040a50c2d38b997e543e05c2965364f9f0bde9c2752b73d566292c43166c",
            },
        ),
        local="bonin/published",
    ),
    "claudius": Example(
        credit="Seismic picks of the Claudius survey, by G. Caumon (2019), under the MIT licence. The survey is by "
        "WesternGeco, courtesy of Geoscience Australia.",
        repository="Loop3D/ImplicitBenchmark",
        files=_in_folder(
            "77b34afd351b39c28e4360413d55ed4e9922dabe",
            "Claudius/",
            {
                "APoints.csv": "b34d54337878537d0cc0164f01e6454e047a57a26719fa4df27acc6b8f38c215",
                "BPoints.csv": "29304b0927ef03b186865e1da1f0118380675082f8eb0d47d4e14961775a2285",
                "CPoints.csv": "14d31494a654f9b46f95c83a4827ed32b6dd8c7790aee758bb1c4721c75d779f",
                "DPoints.csv": "8dcba47a9c00be598d50050f976bc0baec33a60e8965d89cce7f2282b2a206c8",
                "Dips.csv": "cd8b1e2c79da8ee043d9efa75d7be4c51ecbad8cd781e161b89403c3c6be727d",
                "Fault.ts": "eb055440b6404030536240dc8a729d74de1c293d7359bcae1a5dc5a80bf64b07",
            },
        ),
        local="claudius",
    ),
    "moho": Example(
        credit="GOCO05S gravity of South America as processed by Uieda and Barbosa (2017), doi:10.1093/gji/ggw390, "
        "under BSD-3. The crustal thicknesses are from Assumpção and others (2013), who state no licence.",
        repository="pinga-lab/paper-moho-inversion-tesseroids",
        files=(
            PublishedFile(
                "ab51a4290338a3cb8cb85404d0817de5f0430173",
                "data/processed-goco5s-data-sam-h50km.txt",
                "b6b246fc6097769133d92d4119a3752fdbfb7f2f321b8af13421c320a9fd984b",
            ),
            PublishedFile(
                "57981d9ac7065ef63ddf45835ccbc646e42d1f24",
                "data/Moho_Map_SAm2013_data.tar.gz",
                "7bf8deec59ec70a25c63d872b14b83137d1560e704382f0a264a515ab02dd279",
                member="Compilation_SAm.06NOV2012.IXYEHU.dat",
            ),
        ),
        local="moho/published",
    ),
    "patua": Example(
        credit="Ground gravity and picks of the top of granite at the Patua geothermal field, Nevada, from A. Pollack. "
        "The repository is under the MIT licence, and states none for the data.",
        repository="ahinoamp/PyNoddyInversion",
        files=_in_folder(
            "a575fe1ddb70ef714bd08e17b1189b0e06f338ce",
            "code/Data/",
            {
                "GravityData.csv": "596fed115ff8ea858c6ef483d7c6d33757a4664d17f92191d3bc0a9c7cde7435",
                "GraniteTop.csv": "5d3e4f1d92cfb2a17022c3150cc4099d8b4a4d54290bc5d57a4091b02f965e5f",
            },
        ),
        local="patua/published",
    ),
    "soundings": Example(
        credit="Ship soundings off Baja California, from the tutorial of GMT, whose repository is under LGPL-3.0.",
        repository="GenericMappingTools/gmtserver-admin",
        files=_in_folder(
            "48f85cd4c196283abe769ef0c96df0800836aa16",
            "cache/",
            {"tut_ship.xyz": "067a3105fb52dbb47cfc3d6a9fad6c9f8a9fb381ba139ea93ae59ee8ffdcbaf2"},
        ),
        local="soundings",
    ),
}


def fetch_example(name: str, folder: str | os.PathLike[str] | None = None) -> Path:
    """Get the files of a real example as they were published, and return the folder that holds them.

    Each file is downloaded once and checked against its SHA-256. `SOURCE.txt` beside the files gives their addresses
    and says whom to credit. If the environment variable `JAXGEO_DATA` names a local data folder, the files are read
    from its `cases/` instead, and nothing is downloaded.

    Parameters
    ----------
    name : {"bonin", "claudius", "moho", "patua", "soundings"}
        Which example.
    folder : str or path, optional
        Where downloads are kept, each example in a folder of its name. By default it is `jaxgeo/examples` in the
        user's cache folder.

    Returns
    -------
    Path
        The folder of this example's files.

    Raises
    ------
    InputError
        If a file cannot be downloaded, does not match its checksum, or is missing from `JAXGEO_DATA`.

    Examples
    --------
    >>> wells = jg.read_picks(jg.fetch_example("patua") / "GraniteTop.csv")  # doctest: +SKIP
    """
    check_choice("name", name, tuple(EXAMPLES))
    example = EXAMPLES[name]
    remark(f"{name}: {example.credit}")
    if data_folder := os.environ.get("JAXGEO_DATA"):
        return _local_copy(example, Path(data_folder))
    import pooch

    destination = Path(folder or pooch.os_cache("jaxgeo") / "examples").absolute() / name
    addresses = [f"{HOST}/{example.repository}/{file.commit}/{file.path}" for file in example.files]
    for file, address in zip(example.files, addresses, strict=True):
        try:
            _download(file, address, destination)
        except (OSError, ValueError, tarfile.TarError) as error:
            raise InputError(
                f"could not fetch {address}: {error}\nWithout a network, put the files in "
                f"FOLDER/cases/{example.local} and set JAXGEO_DATA to FOLDER."
            ) from error
    with replacing(destination / "SOURCE.txt") as (source,):
        source.write_text("\n".join([example.credit, "", *addresses, ""]), "utf-8")
    return destination


def _local_copy(example: Example, data_folder: Path) -> Path:
    folder = data_folder.absolute() / "cases" / example.local
    missing = [file.name for file in example.files if not (folder / file.name).is_file()]
    if missing:
        raise InputError(f"JAXGEO_DATA is set, but {folder} lacks {', '.join(missing)}; unset it to download them")
    return folder


def _download(file: PublishedFile, address: str, destination: Path) -> None:
    """Leave `file` in `destination`, unless it is there already with the right checksum."""
    import pooch

    target = destination / file.name
    if target.is_file() and pooch.file_hash(target) == file.sha256:
        return
    if not file.member:
        pooch.retrieve(address, file.sha256, fname=file.name, path=destination)
        return
    archive = Path(pooch.retrieve(address, None, path=destination))
    try:
        content = _read_member(archive, file.member)
    finally:
        archive.unlink()
    if hashlib.sha256(content).hexdigest() != file.sha256:
        raise ValueError(f"the SHA256 hash of {file.member} does not match the known one")
    with replacing(target) as (draft,):
        draft.write_bytes(content)


def _read_member(archive: Path, name: str) -> bytes:
    """The file of this name, in whichever folder of the archive it lies."""
    with tarfile.open(archive) as opened:
        for member in opened:
            if PurePosixPath(member.name).name == name and (stream := opened.extractfile(member)):
                return stream.read()
    raise ValueError(f"the archive does not hold {name}")
