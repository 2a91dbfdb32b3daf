"""The keys that metrics, experiments and queries share, each with its limits.

The upper limits are choices. They bound the memory and time that one metric can take.
"""

from typing import Annotated

from pydantic import Field

from bootstream.schema.groups import OTHER

Replicates = Annotated[int, Field(ge=20, le=100_000, description="How many replicates.")]
Seed = Annotated[int, Field(ge=0, lt=2**53, description="Picks another set of weights.")]
MaxGroups = Annotated[
    int, Field(ge=1, le=100_000, description=f'Further groups count under "{OTHER}".')
]
Horizon = Annotated[int, Field(ge=1, le=10**15)]
