"""The keywords that leave geometry and groups alone. The case file gives materials, loads and supports instead."""

import re

_HARMLESS = re.compile(
    r"""heading|preprint|restart|physicalconstants|constraintcontrols|sectioncontrols|.*controls|unitsystem|parameter
    |material|density|elastic|expansion|conductivity|specificheat|specificgasconstant|latentheat|plastic|creep|damping
    |hyper.*|visco.*|depvar|user.*(?<!element)|.*hardening|deformationplasticity|damage.*|fail.*|potential|ratedependent
    |.*testdata|druckerprager.*|mohrcoulomb.*|concrete.*|crushablefoam.*|cap.*|swelling|annealtemperature|trs|eos.*
    |(inelastic|joule)heatfraction|heatgeneration|electricalconductivity|magneticpermeability|dielectric|piezoelectric
    |fluidconstants|diffusivity|solubility|permeability|porous.*|mullinseffect|shearfailure|brittle.*|lowdensityfoam
    |.*section|transverseshearstiffness|hourglassstiffness|nodalthickness|normal|orientation|distribution(table)?
    |transform|amplitude|timepoints|initialconditions|boundary|cload|dload|dsload|c?film|sfilm|filmproperty|[cd]flux
    |temperature|radiate|surfaceinteraction|surfacebehavior|friction|gap(conductance|radiation|heatgeneration)
    |cohesivebehavior|contactdamping|contact(inclusions|exclusions|propertyassignment|formulation|initialization.*)
    |surfacepropertyassignment|kinematic|distributing|output|.*output|.*print|(node|el|contact)file|fileformat|filter
    |nonstructuralmass|mass|rotaryinertia|spring|dashpot|connector.*|designvariables|endstep|end|cyclicsymmetrymodel""",
    re.VERBOSE,
)
# These join or hold parts in ways that a case cannot; the user is told that they are left out.
_CONSTRAINTS = (
    "equation",
    "equationf",
    "mpc",
    "coupling",
    "kinematiccoupling",
    "distributingcoupling",
    "rigidbody",
    "contact",
    "contactpair",
    "pre-tensionsection",
    "submodel",
)


def is_constraint(keyword: str) -> bool:
    return keyword in _CONSTRAINTS


def is_harmless(keyword: str) -> bool:
    return bool(_HARMLESS.fullmatch(keyword))
