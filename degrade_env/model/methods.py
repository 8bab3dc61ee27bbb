"""What each method supports. The manual's table is made from these, and a test walks it."""

from degrade_env.model.features import Feature, Method

# With only these, the wear in each slot is the whole state, and all the parts go together.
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
_OPERATING = {Feature.REDUNDANCY, Feature.PAID_INSPECTION}

SIMULATION = Method(
    "simulation",
    "evaluate, optimize, benchmark or an environment",
    supports=_WEAR_IS_THE_STATE | _UNCERTAIN | _PARTS_HAVE_AGES | _SINGLY | _OPERATING,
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
    supports=_WEAR_IS_THE_STATE | _UNCERTAIN | _PARTS_HAVE_AGES | _SINGLY | _OPERATING,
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
COMPONENT_PRICES = Method(
    "the paper's component-level baseline",
    "ComponentReplacement",
    supports=_WEAR_IS_THE_STATE | _UNCERTAIN | _PARTS_HAVE_AGES | _SINGLY,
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
NETWORK_BY_CYCLE = Method(
    "the network for whole cycles",
    "solve",
    supports=_WEAR_IS_THE_STATE | {Feature.HIDDEN_RATES} | _SINGLY,
    sets_aside={Feature.READING_ERROR},
)
CONJUGATE_POSTERIOR = Method(
    "the conjugate posterior",
    "rate_uncertainty",
    supports=_WEAR_IS_THE_STATE | {Feature.HIDDEN_RATES} | _SINGLY,
)
