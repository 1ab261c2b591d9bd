"""What the heading of a column says: a name, a unit, and perhaps a power of ten. What else it holds is refused."""

import re
from dataclasses import dataclass
from functools import cache

from fem.case.reading.units import conversion, is_unit, split_number, tidy
from fem.errors import shorten

_TIMES = r"(?:[×*·⋅∙•]|(?<![^\W\d_]{2})[xXх]|\btimes\b)"
_TEN = (
    r"(?:10\s?\^\s?\(?(?P<raised>[-+]?\d+)(?:\)(?=.*\)|[^(]*$))?|(?:10?[eE]|10(?=-))(?P<after>[-+]?\d+)|1(?P<zeros>0+))"
)
_POWER = re.compile(rf"(?P<before>{_TIMES}|/)?(?P<gap>\s*\(?\s*)(?<![\d.^-]){_TEN}(?![\d.])(?P<behind>\s*{_TIMES})?")
_GROUP = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\((?:[^()]|\([^()]*\))*\))*)\)|\{([^{}]*)\}")
_NO_UNIT = re.compile(r"(?i)[-–—1]?|dimensionless|unitless|none|no unit|si")
# What changes the meaning of the numbers, in a way that we do not follow.
_OPERATIONS = re.compile(
    r"(?i)\b(?:log\d*|lg|ln|sqrt|reciprocal|inverse|thousand\w*|million\w*|hundred\w*|тыс\w*|млн|kilo|mega|giga|milli|"
    r"micro|scaled|divided|multipl\w+|percent)\b|[√‰^]|(?<![\d\s])\s*%|[×*·⋅∙/]\s*\d|\d\s*[×*·⋅∙/]|^\W*[tт]\s*[-+]\s*[t\d]"
)
_RELATIVE = re.compile(r"(?i)\b(?:relative|normali[sz]ed|reduced|ratio|rise|difference|delta|d[tт])\b|δ|относит")
_CONDITION = re.compile(r"(?i)[-+]?\d[\d.,]*\s*(?:°\s*[CFKС]|[KК]\b|deg\w*\s*\w*|%|atm|bar)")
_ABOUT_TEMPERATURE = re.compile(
    r"[tтθϑxab]|t(?:emps?|heta|eplota|abs|est|ested|esting)|tempér\w+|темп\w*|абсол\w*|温度|испыт\w*|образца|\w*temperatur(?:[ae]s?|en)?|abs\w*|mean|average|avg|"
    r"sample|specimen|metal|material|surface|wall|bulk|body|probe|sensor|measured|meas|data|value|point|col|column|of|the|in|at|si"
)


@dataclass(frozen=True)
class Heading:
    """A number under it is to be multiplied by one of `scales`, the likelier first, to be in `unit`."""

    name: str
    unit: str = ""
    scales: tuple[float, ...] = (1.0,)


def split_heading(heading: str) -> tuple[str, str]:
    """Name and unit of "T (°C)", "T [°C]", "T, °C", "T / °C" or "T in °C"."""
    match = re.fullmatch(r"(.+?)\s*(?:\[(.*)\]|,\s*(.*)|\s/\s(.*)|\sin\s(.*))", heading) if "[" in heading else None
    match = match or re.fullmatch(r"(.+?)\s*(?:\((.*)\)|,\s*(.*)|\s/\s(.*)|\sin\s(.*))", heading)
    if not match:
        return heading, ""
    unit = next(group for group in match.groups()[1:] if group is not None).strip()
    return match[1], "" if unit in ("-", "–", "1") else unit


@cache
def header_conversion(unit: str, target: str) -> tuple[float, float]:
    """Like `conversion`, but a header may hold a multiplier, as in "1e-6/K"."""
    multiplier = 1.0
    if re.match(r"[×x]?\s*\d", unit):
        multiplier, unit = split_number(unit.lstrip("×x "))
    factor, offset = conversion(unit, target)
    return multiplier * factor, offset


def fits(unit: str, target: str) -> bool:
    try:
        conversion(unit, target)
    except ValueError:
        return False
    return bool(re.search(r"[^\W\d_]|%", unit))


def is_only_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units."""
    rest = _POWER.sub(" ", tidy(cell)).strip("[]() ")
    kinds = ("Pa", "K", "W/(m K)", "J/(kg K)", "m", "W", "s") * (len(rest) > 1)  # these in any letter case
    return bool(_NO_UNIT.fullmatch(rest)) or is_unit(rest) or any(fits(rest, own) for own in kinds)


def _without_power(text: str) -> tuple[str, tuple[float, ...]]:
    """In "E·10⁻⁵, MPa" the numbers are E times 10⁻⁵; in "α×10⁻⁶, 1/K" they are to be multiplied by it. Only their size
    tells which custom a book follows. A power that leads a unit, or divides the name, has one meaning."""
    found = [own for own in _POWER.finditer(text) if not own["zeros"] or own["before"] or own["behind"] or _leads(own)]
    if len(found) > 1:
        raise ValueError("it holds two powers of ten; write one, before the unit, as in E (1e5 MPa)")
    if not found:
        return text, (1.0,)
    (match,) = found
    exponent = int(match["raised"] or match["after"] or len(match["zeros"]))
    if abs(exponent) > 30 or re.match("10[eE]", text[match.end("gap") :]):
        raise ValueError(f"{shorten(match[0].strip())} is no clear power of ten; write it as in 1e-6 or 10^-6")
    rest = f"{text[: match.start()]} {match['gap']}{text[match.end() :]}"
    power = 10.0**exponent
    if _leads(match) or (match["before"] == "/" and not re.search(r"[(\[,]", text[: match.start()])):
        return rest, (power,)
    return rest, (power, 1 / power)


def _leads(match: re.Match[str]) -> bool:
    head, tail = match.string[: match.end("gap")].rstrip(), match.string[match.end() :].strip(")] ")
    return not match["before"] and head.endswith(("(", "[", ",", " in")) and bool(tail)


def _spellings(unit: str) -> list[str]:
    """In a program's name for a column, as in k_W_m_K, one of the underscores may stand for the slash."""
    words = unit.split("_")
    slashed = [" ".join(words[:at]) + "/" + " ".join(words[at:]) for at in range(1, len(words))]
    return [" ".join(words), re.sub(r"^(?:in|в|en)\s+(?=\S)", "", " ".join(words)), *slashed * ("/" not in unit)]


def _unit_and_name(text: str, target: str, names: str) -> tuple[str, str]:
    """The unit is what one pair of brackets holds; or else the longest end of the heading, or of its part before some
    brackets, that is of the right kind."""
    groups = list(_GROUP.finditer(text))
    for group in reversed(groups):
        if fits(own := re.sub(r"^in\s+(?=°|deg)", "", group[group.lastindex or 0].strip()), target):
            return own, f"{text[: group.start()]} {text[group.end() :]}"
    for end in len(text), *(group.start() for group in reversed(groups)):
        part = text[:end].rstrip(" ,")
        for start in 0, *(gap.end() for gap in re.finditer(r"[\s_,:/]+?(?=[^\s,])|(?=[(\[°])", part)):
            inside = any(group.start() < start < group.end() for group in groups)
            symbol = re.match(r"[^\W\d_]+(?=[\s_]|$)", part)  # k is the name, and no kelvin
            alone = (
                not start
                and symbol
                and (re.search(names, symbol[0].casefold()) or (len(part) < 2 and (target != "K" or part.islower())))
            )
            torn = start and "/" in part[:start] and is_unit(part)  # the K of W/m K
            for own in () if inside or alone or torn else _spellings(part[start:]):
                if fits(own, target):
                    return own, f"{text[:start]} {text[end:]}"
    return "", text


def plain_name(text: str) -> str:
    """The words of a heading outside its brackets, in small letters."""
    return " ".join(re.findall(r"[^\W\d_]+", _GROUP.sub(" ", _POWER.sub(" ", tidy(text[:300]))).casefold()))


def mentioned_units(text: str, target: str) -> list[str]:
    """The units of the right kind anywhere in a text, but for those of a stated value such as "20 °C"."""
    words = re.findall(r"[^\s,;:=]+", re.sub(r"(?i)(?<!btu) in ", " ", _CONDITION.sub(" ", tidy(text[:1000]))))
    found, start = [], 0
    while start < len(words):
        runs = [" ".join(words[start : start + count]).strip(".") for count in range(5, 0, -1)]
        unit = next((run for run in runs if len(run) > 1 and run.count("(") == run.count(")") and is_unit(run)), "")
        found += [unit] * (fits(unit, target) and unit.casefold() not in ("in", "as", "is"))
        start += max(len(unit.split()), 1) if len(unit.split()) < 2 or "/" in unit or found[-1:] == [unit] else 1
    return found


def read_heading(text: str, target: str, names: str) -> Heading:
    """`names` is a pattern for the name that is expected. Raises ValueError with the cause and the mend."""
    rest, scales = _without_power(
        re.sub(r"^(T|(?i:temp|temperature))(deg)?([CFK]|(?<=..)[cfk])$", r"\1 \3", tidy(text[:300]))
    )
    rest = re.sub(r"\(\s*\)|\[\s*\]", " ", rest).strip()
    unit, name = _unit_and_name(rest, target, names)
    name = re.sub(r"[\s,/_:]+$|\s+(?:in|в)\s*$", "", name.strip())
    mend = f"write the name and then the unit, as in x ({target.lstrip('Δ') or '-'})"
    for stated in (
        () if unit else (*(own[own.lastindex or 0].strip() for own in _GROUP.finditer(name)), split_heading(name)[1])
    ):
        if re.match(r"10\d\s", stated):
            raise ValueError(f"{stated[:3]} may be that number, or 10^{stated[2]}; write the power with ^")
        if not _NO_UNIT.fullmatch(stated) and not (re.search(names, stated.casefold()) and not is_unit(stated)):
            conversion(stated, target)
    if odd := _OPERATIONS.search(name.replace("_", " ")) or (target in ("K", "Pa") and _RELATIVE.search(name)):
        start, end = name.rfind(" ", 0, odd.start() + 1) + 1, f"{name} ".find(" ", odd.end())
        raise ValueError(
            f"{name[start:end]!r} is not understood: the numbers may be the values in {unit or target or 'SI'}, or "
            f"something computed from them; give the values themselves, and {mend}"
        )
    if ratio := next((own for own in mentioned_units(name, "") if target and conversion(own, "")[0] != 1), None):
        raise ValueError(f"{ratio!r} may belong to the unit, or to the name; {mend}")
    for other in mentioned_units(name, target) if unit else ():
        if conversion(other, target) != conversion(unit, target):
            raise ValueError(f"it has two units: the numbers may be in {other} or in {unit}; keep one")
    if not unit:
        words = plain_name(name).split()
        odd_words = [word for word in words if not _ABOUT_TEMPERATURE.fullmatch(word)] * (target == "K")
        odd_words += [word for word in re.findall(r"[^\W\d_]{2,}", name)[1:] if is_unit(word) and word != "in"]
        if target and (odd_words or re.search(r"\d|°|/", name.lstrip("0123456789"))):
            readings = "kelvin or in °C" if target == "K" else f"{target.lstrip('Δ')} or in another unit"
            raise ValueError(f"its unit cannot be read: the numbers may be in {readings}; {mend}")
    elif re.search(r"(?<![\w.-])10\d?\s*[,(]?$", name):
        raise ValueError(
            f"the number in it may be a power of ten that lost its raised figure, or part of a name; {mend}"
        )
    return Heading(plain_name(name), unit, scales)
