"""Count a talker who shifts in their seat once."""

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.bearings import angle_between
from sedan_cli.estimators.methods.wideband.tracks import Track

SHIFT_DEG = 8.0
# Places that the array can hardly tell apart share their cells, and so overlap in time by about a half even where one
# follows the other. Talkers who speak at once overlap by about 0.8.
MOST_OVERLAP = 2 / 3
# The angle is known only roughly, so up to this one a further source is not sure.
DOUBTFUL_DEG = 15.0


def without_shifts(tracks: list[Track], spacings: Array) -> list[Track]:
    """Tracks that are neighbours and are heard at different times become one, in the place of the first."""
    groups: list[list[Track]] = []
    for track in tracks:
        near = [group for group in groups if any(_is_a_shift(track, other, spacings, SHIFT_DEG) for other in group)]
        if not near:
            groups.append([track])
            continue
        # Only a track that is believed can be the step between two others.
        linked = near if track.believed_in else near[:1]
        linked[0] += [track, *(member for group in linked[1:] for member in group)]
        groups = [group for group in groups if not any(group is other for other in linked[1:])]
    for first, *others in groups:
        for other in others:
            if other.believed_in:
                first.absorb(other)
    kept = [group[0] for group in groups]
    for index, track in enumerate(kept):
        track.may_be_a_shift = any(_is_a_shift(track, other, spacings, DOUBTFUL_DEG) for other in kept[:index])
    return kept


def _is_a_shift(track: Track, other: Track, spacings: Array, degrees: float) -> bool:
    are_neighbours = bool(other.believed_in) and angle_between(track.delays, other.delays, spacings) < degrees
    return are_neighbours and track.overlap_with(other) < MOST_OVERLAP
