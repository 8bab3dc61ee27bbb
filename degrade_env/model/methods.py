"""Which systems each of the library's methods can be used on.

A `Feature` is a way in which a system goes beyond the plain one, whose parts have independent
Wiener wear at known rates, are read exactly, and are all replaced together.

A `Method` has a name for messages, and then the calls or commands by which a user asks for it. It
allows for the features that it `supports`. It ignores those that it `sets_aside`, and its result
says so. It refuses a system that has any other feature, lacks one that it `needs`, or has a number
of slots that is not among any given in `slots`. The refusal suggests the method `instead`, if that
takes the system.

The manual's table of methods is made from `METHODS`, and the tests try each with each feature.
"""

from degrade_env.model.features import Feature, Method

# With only these, the wear in each slot is the whole state, and all the parts are renewed together.
# A skewed law is any but Wiener's. The inspection price is that of reading every slot, every time.
_WEAR_IS_THE_STATE = {
    Feature.CORRELATION,
    Feature.SKEWED_LAW,
    Feature.GROUPS,
    Feature.SETS,
    Feature.INSPECTION_PRICE,
}
_UNCERTAIN = {Feature.HIDDEN_RATES, Feature.READING_ERROR}
_PARTS_HAVE_AGES = {Feature.AGEING, Feature.PART_VARIATION}
_SINGLY = {Feature.SINGLE_RENEWALS}
# Redundancy lets the system work with some of its parts failed.
_REDUNDANT_OR_PAID = {Feature.REDUNDANCY, Feature.PAID_INSPECTION}

SIMULATION = Method(
    "simulation",
    "evaluate, optimize, benchmark or an environment",
    supports=_WEAR_IS_THE_STATE | _UNCERTAIN | _PARTS_HAVE_AGES | _SINGLY | _REDUNDANT_OR_PAID,
)
EXACT_COST = Method(
    "an exact cost",
    "evaluate_exactly or best_thresholds",
    supports=_WEAR_IS_THE_STATE | _SINGLY,
    sets_aside=_UNCERTAIN,
    slots=(2,),
    instead=SIMULATION,
)
APPROXIMATE_OPTIMUM = Method(
    "the approximate method",
    "solve --method approximate",
    supports=_WEAR_IS_THE_STATE | _UNCERTAIN | _PARTS_HAVE_AGES | _SINGLY | _REDUNDANT_OR_PAID,
)
EXACT_OPTIMUM = Method(
    "the exact method",
    "solve --method exact",
    supports=_WEAR_IS_THE_STATE,
    sets_aside=_UNCERTAIN,
    slots=(2, 3),
    instead=APPROXIMATE_OPTIMUM,
)
EXACT_OPTIMUM_BY_PART = Method(
    "the exact method for single renewals",
    "solve --method exact",
    supports=_WEAR_IS_THE_STATE | _SINGLY,
    sets_aside=_UNCERTAIN,
    needs=_SINGLY,
    slots=(2,),
    instead=APPROXIMATE_OPTIMUM,
)
ADVICE = Method(
    "advice",
    "advise",
    supports=_WEAR_IS_THE_STATE | _PARTS_HAVE_AGES | _SINGLY | {Feature.READING_ERROR},
    sets_aside={Feature.HIDDEN_RATES},
    instead=APPROXIMATE_OPTIMUM,
)
# Each part is replaced alone, and a failed one bears its share of the price of a failure.
COMPONENT_PRICES = Method(
    "the paper's component-level baseline",
    "ComponentReplacement",
    supports=_WEAR_IS_THE_STATE | _UNCERTAIN | _PARTS_HAVE_AGES | _SINGLY,
    # This policy makes a visit at the wear M, and renews the parts that are worn to O or more.
    instead=Method(
        "the opportunistic policy",
        "OpportunisticPolicy with O = M, or --policy opportunistic",
        supports=SIMULATION.supports,
    ),
)
ADAPTIVE_TUNING = Method(
    "an adaptive policy",
    "AdaptivePolicy",
    supports=_WEAR_IS_THE_STATE | _UNCERTAIN | _PARTS_HAVE_AGES | _SINGLY | {Feature.REDUNDANCY},
    needs={Feature.HIDDEN_RATES},
    instead=SIMULATION,
)

# The methods that a user chooses among.
METHODS = (
    SIMULATION,
    EXACT_COST,
    EXACT_OPTIMUM,
    EXACT_OPTIMUM_BY_PART,
    APPROXIMATE_OPTIMUM,
    ADVICE,
    COMPONENT_PRICES,
    ADAPTIVE_TUNING,
)

# The methods that the library chooses among by itself.

# The value network that is trained on cycles, in which all the parts are replaced together.
NETWORK_BY_CYCLE = Method(
    "the network for whole cycles",
    "solve",
    supports=_WEAR_IS_THE_STATE | {Feature.HIDDEN_RATES} | _SINGLY,
    sets_aside={Feature.READING_ERROR},
)
# The closed-form posterior of hidden rates. For other systems, a filter estimates them.
CONJUGATE_POSTERIOR = Method(
    "the conjugate posterior",
    "rate_uncertainty",
    supports=_WEAR_IS_THE_STATE | {Feature.HIDDEN_RATES} | _SINGLY,
)
