"""Small storm studies, written as a user would."""

from dataclasses import replace

from reports_support import town

from gridmend.cases import load_study, write_case

CUSTOMERS = {"school": 10, "hospital": 5, "homes": 80, "mill": 5}
LENGTHS_KM = {"breaker": None, "ab": 2.0, "s1": None, "cd": 0.1, "s2": None, "tie": 1.0}
WIND = "[vary.storm]\ngust_mps = {}\n{}\n[fragility.Overhead]\nmedian_mps = 50\nbeta = 0.2\n"


def stormy_town(*damaged, periods=1, **settings):
    """The town with customers, with places along a row, and with a cable for its tie."""
    case = town(*damaged, periods=periods)
    lines = (
        replace(line, length_km=km, construction="underground" if line.name == "tie" else "overhead")
        if (km := LENGTHS_KM[line.name])
        else replace(line, r_ohm=0.001, x_ohm=0.001)
        for line in case.lines
    )
    return replace(
        case,
        buses=tuple(replace(bus, x=100.0 * place, y=0.0) for place, bus in enumerate(case.buses)),
        lines=tuple(lines),
        loads=tuple(replace(load, customers=CUSTOMERS[load.name]) for load in case.loads),
        **settings,
    )


def study_file(folder, text, case=None, events=None):
    write_case(case or stormy_town(), folder / "case", overwrite=True)
    if events is not None:
        (folder / "events.csv").write_bytes(events if isinstance(events, bytes) else events.encode())
    (folder / "storm.toml").write_text(f'case = "case"\nmethods = ["ih_plus"]\n{text}\n')
    return folder / "storm.toml"


def study_of(folder, text, case=None, events=None):
    return load_study(study_file(folder, text, case, events))
