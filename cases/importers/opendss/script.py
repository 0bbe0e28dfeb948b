"""Feeds a script to the OpenDSS engine one command at a time, leaving out those that do not build a circuit.

The engine reads each command. Only files are looked up here, since scripts written on Windows get letter
case and slashes wrong. The working directory must be a scratch folder: the engine writes there.
"""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridmend.cases.files.text import check_size, unicode_form
from gridmend.cases.importers.common.account import Account, Heading
from gridmend.cases.importers.opendss.ratings import RatingWatch
from gridmend.restoration.errors import InputError, Problem

MAX_COMMANDS = 5_000_000

_BUILDING_COMMANDS = frozenset(
    {"new", "edit", "more", "m", "~", "select", "enable", "disable", "open", "close", "clear", "clearall"}
    | {"batchedit", "calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "allocateloads"}
    | {"setloadandgenkv", "remove", "reduce", "reconductor", "rephase", "makeposseq", "estimate"}
    | {"reset", "next", "init", "buildy", "sample", "capacity", "variable"}
    | {"updatestorage", "cleanup", "finishtimestep"}
    | {"_initsnap", "_solvenocontrol", "_samplecontrols", "_docontrolactions", "_solvedirect", "_solvepflow"}
)
_BUILDING_OPTIONS = frozenset(
    {"type", "element", "class", "object", "circuit", "terminal", "bus", "allowduplicates", "voltagebases"}
    | {"defaultbasefrequency", "basefrequency", "earthmodel", "longlinecorrection", "cktmodel"}
    | {"loadmult", "genmult", "allocationfactors", "cfactors", "numallociterations", "loadmodel"}
    | {"controlmode", "algorithm", "tolerance", "normvminpu", "normvmaxpu"}
    | {"keeplist", "reduceoption", "keepload", "zmag"}
    | {
        "year",
        "%growth",
        "hour",
        "sec",
        "time",
        "stepsize",
        "h",
        "frequency",
        "miniterations",
        "neglectloady",
    }
    | {"%normal", "emergvminpu", "emergvmaxpu", "pricesignal", "pricecurve", "defaultdaily", "defaultyearly"}
    | {"loadshapeclass", "seasonrating", "seasonsignal", "ueregs", "lossregs", "zonelock", "linetypes"}
)
# These name a part of the circuit, so a slash in them is no path.
_NAMING = ("bus", "linecode", "geometry", "spacing", "wire", "cncable", "tscable", "xfmrcode", "like")
_AT = "\x01"
_QUOTED = r""""[^"]*"|'[^']*'"""
_COMMENT = re.compile(rf"({_QUOTED}|\([^)]*\)|\[[^]]*\]|\{{[^}}]*\}})|(?:!|//).*")
_DATA_FILE = re.compile(
    rf"(?<![\w%.-])((?:pqcsv|csv|sng|dbl)?file\s*=\s*)({_QUOTED}|\([^)]*\)|\[[^]]*\]|[^\s,)\]}}]+)", re.I
)
_LIBRARY = re.compile(rf"\b(?:usermodel|shaftmodel|dynadll)\s*=\s*(?:{_QUOTED}|\([^)]*\)|\S+)", re.I)
_OUTSIDE_PATH = re.compile(r"""\.\.[\\/]|(?:^|=)[\s("'\[{]*(?:[A-Za-z]:)?[\\/]+[^\s\\/]""")
_COORDINATE_FILE = re.compile(r".*(buscoord|busxy).*\.(csv|dat|dss|txt)", re.I)


def find_file(folder: Path, written: str) -> Path | None:
    """The file or folder that Windows would find under this name."""
    wanted = Path(written.strip().replace("\\", "/"))
    found = Path(wanted.anchor) if wanted.anchor else folder
    for part in wanted.parts[bool(wanted.anchor) :]:
        if not (found / part).exists():
            alike = (
                [p.name for p in found.iterdir() if p.name.lower() == part.lower()] if found.is_dir() else []
            )
            if len(alike) != 1:
                return None
            part = alike[0]
        found /= part
    return found.resolve()


def _commands(path: Path) -> Iterator[tuple[int, str]]:
    """The engine takes any bytes, so none is refused here."""
    check_size(path)
    content, in_block = path.read_bytes(), False
    form = unicode_form(content) or "utf-8"
    text = content.decode(form, "surrogateescape" if form == "utf-8" else "replace")
    for number, row in enumerate(re.split(r"\r\n?|\n", text.replace("\0", "").replace("\ufeff", "")), 1):
        in_block = in_block or row.lstrip().startswith("/*")
        command = "" if in_block else _legible(_COMMENT.sub(r"\1", row)).replace("\xa0", " ").strip(" \t\x1a")
        in_block = in_block and "*/" not in row
        if command:
            yield number, command


def _legible(command: str) -> str:
    """Bytes that are not UTF-8 are read as Windows-1252, or else as Latin-1, so names stay distinct."""
    return re.sub("[\udc80-\udcff]", lambda byte: _western(ord(byte[0]) - 0xDC00), command)


def _western(byte: int) -> str:
    return bytes([byte]).decode("cp1252", "ignore") or chr(byte)


def _spelled_out(word: str, names: list[str]) -> str | None:
    """OpenDSS takes an abbreviation for the first name that starts with it."""
    word = word.lower()
    return word if word in names else next((name for name in names if name.startswith(word)), None)


class ScriptRunner:
    def __init__(self, dss: Any, account: Account) -> None:
        self._dss = dss
        self._account = account
        executive = dss.Executive
        self._verbs = [executive.Command(n + 1).lower() for n in range(executive.NumCommands())]
        self._options = [executive.Option(n + 1).lower() for n in range(executive.NumOptions())]
        self.watch = RatingWatch(dss)
        self._folder = Path()
        self._reading: list[Path] = []
        self._variables: dict[str, str] = {}
        self._coordinate_commands: list[str] = []
        self._commands_run = 0
        self._files_copied = 0

    def run_file(self, path: Path) -> None:
        if path in self._reading:
            raise ValueError(f"{path.name} redirects to itself")
        self._reading.append(path)
        self._folder = path.parent
        for number, command in _commands(path):
            try:
                self._run(command)
            except InputError:
                raise
            except (self._dss.DSSException, ValueError, OSError) as error:
                reason = " ".join(str(error).split())
                raise InputError(Problem(f"line {number}: {reason}", path.name)) from None
        self._reading.pop()

    def solve(self) -> bool:
        """One snapshot, in which regulators and capacitors settle with no fault and no protection."""
        for kind in ("fault", "fuse", "relay", "recloser"):
            self._dss.Text.Command(f"batchedit {kind}..* enabled=no")
        self._dss.Text.Command("set maxiterations=200 maxcontroliter=200")
        try:
            self._dss.Solution.Solve()
        except self._dss.DSSException:
            return False
        # The engine also calls it converged when a floating part has made every voltage NaN.
        return bool(self._dss.Solution.Converged() and self._dss.Circuit.Losses()[0] >= 0)

    def place_buses(self, master: Path) -> None:
        """Loads coordinates last, since OpenDSS forgets those of buses that it does not know yet."""
        beside = [path for path in sorted(master.parent.iterdir()) if _COORDINATE_FILE.fullmatch(path.name)]
        if not self._coordinate_commands and len(beside) == 1:
            self._account.note("Assumed", "coordinates are those beside the script", beside[0].name)
            self._coordinate_commands.append(f"buscoords {self._copy_text(beside[0])}")
        for command in self._coordinate_commands:
            try:
                self._dss.Text.Command(command)
            except self._dss.DSSException:
                self._account.note("Dropped", "coordinates that OpenDSS could not read")

    def _words(self, command: str) -> Iterator[tuple[str, str]]:
        """Each parameter's name, if it has one, and value."""
        parser = self._dss.Parser
        # This parser crashes the process on a value that starts with @, such as `@lastexportfile`.
        parser.CmdString(command.replace("@", _AT))
        while any(word := (parser.NextParam(), parser.StrValue())):
            yield word[0].replace(_AT, "@"), word[1].replace(_AT, "@")

    def _run(self, command: str) -> None:
        self._commands_run += 1
        if self._commands_run > MAX_COMMANDS:
            raise ValueError(f"a script may run at most {MAX_COMMANDS:,} commands")
        if "@" in command and not command.lower().startswith("var"):
            command = re.sub(r"@\w+", lambda name: self._variables.get(name[0].lower(), name[0]), command)
        command = re.sub("^~", "~ ", command)
        is_edit, word = next(self._words(command), ("", ""))
        verb = "edit" if is_edit else _spelled_out(word, self._verbs) if word else "//"
        if verb is None:
            raise ValueError(f"{word!r} is not an OpenDSS command")
        if verb in _BUILDING_COMMANDS:
            self._build(command)
        else:
            self._steer(verb, list(self._words(command))[1:])

    def _build(self, command: str) -> None:
        command, libraries = _LIBRARY.subn("", command)
        if libraries:
            self._account.note("Dropped", "user-written models, whose libraries are never loaded")
        command = _DATA_FILE.sub(lambda match: match[1] + self._copy_data(match[2]), command)
        if ("/" in command or "\\" in command) and any(
            _OUTSIDE_PATH.search(value)
            for name, value in self._words(command)
            if not name.lower().startswith(_NAMING)
        ):
            raise ValueError("this command names a path that is not a data file, so it is not run")
        self._dss.Text.Command(command)
        self.watch.look(command)

    def _steer(self, verb: str, words: list[tuple[str, str]]) -> None:
        first = words[0][1] if words else ""
        if verb in ("redirect", "compile"):
            folder, path = self._folder, self._existing(first, ".dss")
            self.run_file(path)
            self._folder = folder if verb == "redirect" else path.parent
        elif verb == "cd":
            self._change_folder(first)
        elif verb in ("set", "solve", "solveall"):
            self._set(words)
            if verb != "set":
                self.solve()
        elif verb == "var":
            for name, value in words:
                value = self._variables.get(value.lower(), value)
                self._variables[name.lower()] = f"({value})" if " " in value else value
        elif verb == "setbusxy":
            self._coordinate_commands.append(" ".join([verb, *(_joined(*word) for word in words)]))
        elif verb in ("buscoords", "latlongcoords"):
            if (found := find_file(self._folder, first)) and found.is_file():
                self._coordinate_commands.append(f"{verb} {self._copy_text(found)}")
            else:
                self._account.note("Dropped", "coordinate files that are missing", first)
        elif verb != "//":
            self._skip(verb)

    def _skip(self, what: str) -> None:
        self._note_once("Dropped", "commands that were not run, as they do not build the circuit", what)

    def _note_once(self, heading: Heading, remark: str, what: str) -> None:
        if what not in self._account.notes.get(heading, {}).get(remark, ()):
            self._account.note(heading, remark, what)

    def _change_folder(self, written: str) -> None:
        # Scripts often name a folder on their author's machine.
        found = find_file(self._folder, written)
        self._folder = found if found and found.is_dir() else self._folder

    def _set(self, words: list[tuple[str, str]]) -> None:
        for name, value in words:
            option = _spelled_out(name, self._options) if name else None
            if name and option is None:
                raise ValueError(f"{name!r} is not an OpenDSS option")
            if option == "datapath":
                self._change_folder(value)
            elif option == "mode":
                if not "snapshot".startswith(value.lower()):
                    remark = "the case is a snapshot at nominal load, though the script also solves in mode"
                    self._note_once("Check", remark, value.lower())
            elif option in _BUILDING_OPTIONS:
                self._build(f"set {_joined(option, value)}")
            elif option not in ("maxiterations", "maxcontroliter"):
                self._skip(f"set {option or value}")

    def _existing(self, written: str, suffix: str = "") -> Path:
        for name in (written, written + suffix):
            if (found := find_file(self._folder, name)) and found.is_file():
                return found
        raise ValueError(f"there is no file {written!r} in {self._folder}")

    def _scratch_name(self) -> str:
        self._files_copied += 1
        return f"input{self._files_copied}.dat"

    def _copy_data(self, written: str) -> str:
        return str(shutil.copyfile(self._existing(written.strip("\"'()[]")), self._scratch_name()))

    def _copy_text(self, path: Path) -> str:
        name = self._scratch_name()
        Path(name).write_text("".join(f"{row}\n" for _, row in _commands(path)), encoding="utf-8")
        return name


def _joined(name: str, value: str) -> str:
    value = value if re.fullmatch(r"[\w.+-]+", value) else f'"{value.replace(chr(34), "")}"'
    return f"{name}={value}" if name else value
