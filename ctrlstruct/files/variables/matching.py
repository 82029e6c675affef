"""Which variable is which matrix of the plant."""

import re
from collections.abc import Mapping

from ctrlstruct.files.guards import listing, say
from ctrlstruct.files.record import LOOP, SECOND_ORDER, Request
from ctrlstruct.files.variables import plants
from ctrlstruct.files.variables.plants import MODELS, Variable, Variables, beside, leaf, scope
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

Given = Mapping[str, str | None]  # the variable that `select` names for each role
Chosen = dict[str, str]  # the variable that is read for each role

# What may be the matrix of a role that is still empty: its names, and the axis along the states.
_LIKE = {
    "B": (re.compile(r"[Bb](?![a-z]{4}|us).*|.+_[Bb]|[a-z]+B|[FGf]|Gamma|(?i:force|input).*"), 0),
    "C": (re.compile(r"[Cc](?![a-z]{4}).*|.+_[Cc]|[a-z]+C|H|(?i:output).*"), 1),
}
_LIKE_E = re.compile(r"[EM](?:_?mat|_?sys)?|E_?\d+|.+_E|(?i:mass).*")
_LIKE_DAMPING = re.compile(r"[CD].{0,2}|(?i:[cde]|alpha|beta|zeta|xi|.*damp.*|rayleigh.*)")
# The names that robust control gives to the matrices of disturbances and performance outputs.
_LOOP_NAMES = {
    "disturbances": ("B1", "Bw", "B_1", "B_w"),
    "performance": ("C1", "Cz", "C_1", "C_z"),
    "Dzu": ("D12", "Dzu"),
    "Dyw": ("D21", "Dyw"),
    "Dzw": ("D11", "Dzw"),
}
_SIGNALS = {"u": "B", "y": "C", "w": "disturbances", "z": "performance"}
_USUAL = ("u", "2", "y", "")  # the control and the measurement, as robust control marks them


def choose(variables: Variables, request: Request) -> dict[str, str]:
    """Return the name of each matrix: A or M with its companions, or a further file's one."""
    select = request.select
    given: Given = {"A": select} if isinstance(select, str) else select or {}
    inside = {x: v for x, v in variables.items() if x.startswith(f"{select}.")}
    if inside and isinstance(select, str) and select not in variables:
        variables, given = inside, {}
    for name in given.values():
        if name is not None and name not in variables:
            raise ModelError(f"There is no {name!r}. The file has {listing(variables)}.")
    if request.role != "A":
        return {request.role: _further_matrix(variables, request.role)}

    plant = _plant(variables, given)
    if "M" in plant:
        chosen = _second_order(variables, plant, given)
    elif variables[plant["A"]].form in MODELS:
        return plant | {LOOP.get(role, role): name for role, name in given.items() if name}
    else:
        chosen = _first_order(variables, plant["A"], given)
    chosen |= {role: name for role, name in given.items() if name and role in LOOP}
    filled = {role for role, name in chosen.items() if 0 not in (variables[name].shape or ())}
    for role in "BC":
        if role not in given and role not in request.given:
            warn = _warn_of_second_matrix if role in filled else _warn_of_unread_matrix
            warn(variables, chosen, given, role)
    _warn_of_unread_loop(variables, chosen, given, filled)
    return {LOOP.get(role, role): name for role, name in chosen.items()}


def _further_matrix(variables: Variables, role: str) -> str:
    """Return the variable with the name of the role, or else the only one that could have it."""
    matrices = [name for name, variable in variables.items() if variable.form == "matrix"]
    likely = [name for name in matrices if variables[name].is_array] or matrices
    taken = tuple("ABCDE" if role in "BC" else "ABK")
    found = plants.called(variables, role) or [name for name in likely if leaf(name) not in taken]
    if role == "damping" and len(found) > 1:
        found = [name for name in found if leaf(name) != "M"]
    if len(found) > 1:
        raise ModelError(f"{role} could be any of {listing(found)}. Call it {role}.")
    if not found:
        raise ModelError(f"There is no matrix {role}. The file has {listing(variables)}.")
    return found[0]


def _plant(variables: Variables, given: Given) -> dict[str, str]:
    if name := given.get("A"):
        return {"A": name}
    if any(given.get(role) for role in SECOND_ORDER):
        mass = given.get("M") or next((x for x in variables if leaf(x) == "M"), None)
        if mass and (K := given.get("K") or plants.stiffness(variables, mass)):
            return {"M": mass, "K": K}
        raise ModelError("A second-order model needs the names of both M and K.")
    plant = plants.find(variables)
    if "A" not in plant or not (pair := _pair_beside(variables, plant["A"])):
        return plant
    A, M = variables[plant["A"]], variables[pair["M"]]
    B = variables.get(given.get("B") or scope(pair["M"]) + "B")
    if B and M.is_square and B.spans(0, M) and not B.spans(0, A):
        say(f"B fits M and K, so they are read, and not {plant['A']!r}.")
        return pair
    if M.is_square and A.shape and M.shape and A.shape[0] == 2 * M.shape[0]:
        choice = f"{plant['A']!r} is read, and not M and K, so any equation may take an input."
        say(choice, "To allow only forces, use", Option("select", pair))
    return plant


def _pair_beside(variables: Variables, A: str) -> dict[str, str]:
    M = scope(A) + "M"
    is_mass = M in variables and variables[M].form == "matrix"
    return {"M": M, "K": K} if is_mass and (K := plants.stiffness(variables, M)) else {}


def _first_order(variables: Variables, A: str, given: Given) -> dict[str, str]:
    chosen = {"A": A}
    for role in "BCDE":
        if name := given[role] if role in given else _implied(variables, role, chosen, given):
            chosen[role] = name
    if leaf(A) == "M" and (K := plants.stiffness(variables, A)):
        say(f"{A!r} is read as A.", "If it is a mass, use", Option("select", {"M": A, "K": K}))
    elif "E" not in {*chosen, *given} and variables[A].is_square:
        masses = [x for x in _near(variables, A) if _LIKE_E.fullmatch(leaf(x))]
        masses = [x for x in masses if variables[x].shape == variables[A].shape]
        if masses := [x for x in masses if scope(x) + "A" + leaf(x)[1:] not in {*variables} - {A}]:
            mass = max(masses, key=lambda name: leaf(name) == "M")  # beside M, E is damping
            say(
                f"{mass} is left out.",
                f"If it is the mass matrix in {leaf(mass)} dx/dt = A x + B u, use",
                _select(chosen, given, {"E": mass}),
            )
    return chosen


def _implied(variables: Variables, role: str, chosen: Chosen, given: Given) -> str | None:
    """Find B beside A, and Bd beside an Ad that was not named; but any E beside any A."""
    A = chosen["A"]
    own, others = leaf(A), beside(variables, A)
    words = [role + own[1:], role.lower() + own[1:]] if _is_suffixed(own) else []
    if role == "E" or own.upper() == "A":
        words += [role, role.lower()]
    elif "A" in given or (role == "D" and not chosen.keys() >= {"B", "C"}):
        return None
    elif role != "D":
        words = [x for x in words if x in others and others[x].spans(role == "C", variables[A])]
    name = next((scope(A) + word for word in words if word in others), None)
    if role == "D" and given.keys() & {"B", "C"}:
        return None  # it belongs with the B and C that were replaced
    return name if name and _belongs(variables, role, name, chosen) else None


def _near(variables: Variables, main: str) -> list[str]:
    """Return the matrices beside a plant, and those of one letter in structs that hold no other.

    SuiteSparse, for one, has ``Problem.A`` and ``Problem.aux.E``.
    """
    homes = {scope(x) for x in variables if leaf(x).upper() == "A"}
    near = [x for x in variables if x != main and x.startswith(scope(main))]
    near = [x for x in near if variables[x].form == "matrix"]
    inner = {x for x in near if len(leaf(x)) == 1 and scope(x) not in homes}
    return [x for x in near if scope(x) == scope(main) or x in inner]


def _is_suffixed(name: str) -> bool:
    return len(name) > 1 and name[0] in "Aa"


def _belongs(variables: Variables, role: str, name: str, chosen: Chosen) -> bool:
    """Whether a variable with a role's letter is that matrix, and not a damper or a parameter."""
    variable, A = variables[name], variables[chosen["A"]]
    pair = _pair_beside(variables, chosen["A"])
    is_odd = leaf(name).islower() and not any(leaf(x).islower() for x in chosen.values())
    if pair and variable.shape == variables[pair["M"]].shape and role != "B":
        if role != "D":
            return variable.shape == A.shape
        choice = f"{name!r} has the size of M, so it is damping, and is left out."
    elif is_odd and variable.is_number and not A.is_number:
        choice = f"The number {name!r} is left out."
    else:
        return True
    if role == "D":
        say(choice, "If it is the feedthrough, use", _select(chosen, {}, {"D": name}))
    return False


def _second_order(variables: Variables, plant: dict[str, str], given: Given) -> dict[str, str]:
    M = plant["M"]
    mass, chosen = variables[M], plant | {role: x for role, x in given.items() if x}

    def free(*names: str) -> list[str]:
        spelt = (name if name.startswith(scope(M)) else scope(M) + name for name in names)
        known = (name for name in dict.fromkeys(spelt) if name in variables)
        return [x for x in known if x not in chosen.values() and variables[x].form == "matrix"]

    def take(role: str, names: list[str]) -> None:
        if names and role not in given:
            chosen[role] = names[0]

    if _is_from_mechssdata(beside(variables, M), mass):
        for role, letter in {"damping": "C", "B": "B", "C": "F", "Cv": "G", "D": "D"}.items():
            if role != "D" or not given.keys() & {"B", "C", "Cv"}:
                take(role, [x for x in free(letter) if 0 not in (variables[x].shape or ())])
        return chosen
    # Most files call the damping D, pyMOR calls it E, and others call it C.
    dampers = [x for letter in "DEC" for x in plants.namesakes(M, letter, "damping", "damp")]
    take("damping", [x for x in free(*dampers, *"DEC") if variables[x].shape == mass.shape])
    take("B", free(*plants.namesakes(M, "B"), "B"))
    take("C", free("Cp", *plants.namesakes(M, "C"), "C"))
    if "C" not in chosen and "B" in chosen:
        take("C", [x for x in free("F") if variables[x].spans(1, mass)])
    is_mechss = leaf(chosen.get("C", "")) == "F"
    take("Cv", free("Cv", "G") if is_mechss else free("Cv"))
    if "B" in chosen and chosen.keys() & {"C", "Cv"} and not given.keys() & {"B", "C", "Cv"}:
        take("D", [x for x in free("D") if variables[x].shape != mass.shape])
    if "damping" not in given:
        _warn_of_damping(variables, chosen, given, free(*beside(variables, M)))
    return chosen


def _is_from_mechssdata(others: Variables, mass: Variable) -> bool:
    """Whether these are MATLAB's M q'' + C q' + K q = B u and y = F q + G q' + D u."""
    if not others.keys() >= {*"BCF"} or others["C"].shape not in (mass.shape, (0, 0)):
        return False
    outputs = [others[x] for x in "FG" if x in others and others[x].spans(1, mass)]
    if not outputs or not outputs[0].shape or not others["B"].shape or "damping" in others:
        return False
    feedthrough = outputs[0].shape[0], others["B"].shape[-1]
    return "D" not in others or others["D"].shape in (feedthrough, (1, 1), (0, 0))


def _warn_of_damping(variables: Variables, chosen: Chosen, given: Given, unread: list[str]) -> None:
    """Spell out the equation if another variable may be the damping, or that one an output."""
    mass, damping = variables[chosen["M"]], leaf(chosen.get("damping", ""))
    squares = [x for x in unread if variables[x].shape == mass.shape]
    squares = [x for x in squares if mass.is_square or leaf(x) in "CDE"]
    alike = [x for x in [*unread, chosen.get("D", "")] if _LIKE_DAMPING.fullmatch(leaf(x))]
    may_be_output = damping == "C" and "B" in chosen and not chosen.keys() & {"C", "Cv"}
    may_be_damping = "C" in chosen and variables[chosen["C"]].shape == mass.shape
    if squares or may_be_output or may_be_damping or (alike and not damping):
        term = f" + {damping} q'" if damping else ""
        left = f", without {listing(squares)}" if squares else ""
        likely = [] if damping else sorted(squares, key=lambda name: name not in alike)[:1]
        say(
            f"The model is read as {leaf(chosen['M'])} q''{term} + {leaf(chosen['K'])} q = "
            f"forces{left}.",
            "To confirm or change the damping, name it, as in",
            *(_select(chosen, given, {"damping": x}) for x in [*likely, chosen.get("damping")]),
        )


def _warn_of_second_matrix(variables: Variables, chosen: Chosen, given: Given, role: str) -> None:
    """Tell of a ``B2`` or ``Bu`` beside the B that is read, which may then hold disturbances."""
    main = chosen.get("A") or chosen["M"]
    others = beside(variables, main)
    marks = [gap + mark for mark in _USUAL if mark for gap in ("", "_")]
    words = [role + mark for mark in marks if leaf(main)[0] + mark not in others]
    words = [x for x in words if x in others and others[x].spans(role == "C", variables[main])]
    if names := [name for x in words if (name := scope(main) + x) not in chosen.values()]:
        choice = f"{chosen[role]!r} is read, and not {listing(names)}."
        say(choice, "To choose, name one, as in", _select(chosen, given, {role: names[0]}))


def _warn_of_unread_loop(
    variables: Variables, chosen: Chosen, given: Given, filled: set[str]
) -> None:
    """Tell of a ``B1`` beside B or a ``C1`` beside C, and of their feedthrough."""
    main = chosen.get("A") or chosen["M"]
    unread = {
        k: v for k, v in beside(variables, main).items() if scope(main) + k not in chosen.values()
    }
    found: dict[str, str] = {}
    for role, words in _LOOP_NAMES.items():
        for word in [x for x in words if x in unread and role not in {*given, *found}]:
            letter, variable = word[0], unread[word]
            if letter == "D":
                fits = {_SIGNALS[x] for x in role[1:]} <= {*filled, *found}
                fits = fits and variable.form == "matrix" and bool(abs(variable.read()).sum())
            else:  # B1 belongs to any A1, and beside B2 it is already a part of B
                fits = letter in filled and variable.spans(letter == "C", variables[main])
                fits &= unread.keys().isdisjoint([leaf(main)[0] + word[1:], letter + "2"])
            found |= {role: scope(main) + word} if fits else {}
    if found:
        lead = "To read the matrices of disturbances and performance outputs too, use"
        say(f"The model leaves out {listing(found.values())}.", lead, _select(chosen, given, found))


def _warn_of_unread_matrix(variables: Variables, chosen: Chosen, given: Given, role: str) -> None:
    """Tell of the matrices that may be the B or the C that the model lacks."""
    main = chosen.get("A") or chosen["M"]
    marks = (leaf(main)[1:], *_USUAL) if _is_suffixed(leaf(main)) else _USUAL

    def unlikelihood(name: str) -> tuple[int, bool]:
        word = leaf(name)
        mark = word[1:] if word[1:] in marks else word[1:].lstrip("_")
        return (marks.index(mark) if mark in marks else len(marks)), word[0] not in "BCbc"

    like, axis = _LIKE[role]
    taken = {*chosen.values()}
    if "M" in chosen and role == "C":  # a square Cd is more likely a damper
        taken |= {x for x in variables if variables[x].shape == variables[main].shape}
    names = [x for x in _near(variables, main) if like.fullmatch(leaf(x)) and x not in taken]
    if names := [x for x in names if variables[x].spans(axis, variables[main])]:
        names.sort(key=unlikelihood)
        other = "disturbances" if role == "B" else "performance"
        readings = [{role: names[0]}]
        if other not in given:
            readings += [{other: x} for x in names if leaf(x) in _LOOP_NAMES[other]][:1]
        say(
            f"The model has no {'inputs' if role == 'B' else 'outputs'}, since {listing(names)} "
            "may be something else.",
            "To read a matrix, name its role, as in",
            *(_select(chosen, given, reading) for reading in readings),
        )


def _select(chosen: Chosen, given: Given, more: Given) -> Option:
    """Return the option that keeps the plant and what was given, and adds something."""
    plant = {role: chosen[role] for role in "AMK" if role in chosen and chosen[role] != "A"}
    return Option("select", {**plant, **given, **more})
