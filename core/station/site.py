"""`[site]`: where the tower stands."""

from typing import Annotated, Literal

from msgspec import Meta

from towerd.core.station.section import NonNegative, Positive, Section

SiteId = Annotated[
    str,
    Meta(
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,31}\Z",
        description='a code of letters, digits, - and _, such as "DE-HoH"',
    ),
]


class Site(Section, frozen=True, kw_only=True):
    id: SiteId
    latitude: Annotated[float, Meta(ge=-90, le=90)]
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    altitude_m: Annotated[float, Meta(ge=-450, le=6000)]
    canopy_height_m: Annotated[float, Meta(ge=0, le=120)]
    displacement_height_m: NonNegative | None = None
    roughness_length_m: Positive | None = None
    utc_offset_h: Annotated[float, Meta(ge=-12, le=14)] = 0.0
    ecosystem: Literal["forest", "grassland", "cropland", "wetland", "water", "other"] = "other"

    @property
    def displacement_m(self) -> float:
        """As given, or else 0.67 of the canopy's height."""
        given = self.displacement_height_m
        return 0.67 * self.canopy_height_m if given is None else given

    @property
    def roughness_m(self) -> float:
        """As given, or else 0.15 of the canopy's height and at least that of bare soil."""
        return self.roughness_length_m or max(0.15 * self.canopy_height_m, 0.001)
