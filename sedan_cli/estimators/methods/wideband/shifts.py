"""Count a talker who shifts in their seat once."""

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.bearings import angle_between
from sedan_cli.estimators.methods.wideband.tracks import SURE, Track

# A talker may shift by so much, if the two places are heard together for less than this share of the time.
SHIFT_DEG, SELDOM = 8.0, 0.5
# The angle is known only roughly, so up to this one a further source is not sure.
DOUBTFUL_DEG = 15.0


def without_shifts(tracks: list[Track], spacings: Array) -> list[Track]:
    """Tracks that are neighbours and are heard at different times become one, in the place of the first."""
    groups: list[list[Track]] = []
    for track in tracks:
        near = [group for group in groups if any(_is_a_shift(track, other, spacings) for other in group)]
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
        track.may_be_a_shift = any(
            _are_neighbours(track, other, spacings, DOUBTFUL_DEG) and _are_apart_in_time(track, other)
            for other in kept[:index]
        )
    return kept


def _is_a_shift(track: Track, other: Track, spacings: Array) -> bool:
    # Places that the array can hardly tell apart share their cells, and so seem to be heard together.
    are_blurred = min(track.first.log_odds, other.first.log_odds) < SURE
    return _are_neighbours(track, other, spacings, SHIFT_DEG) and (are_blurred or _are_apart_in_time(track, other))


def _are_neighbours(track: Track, other: Track, spacings: Array, degrees: float) -> bool:
    return bool(other.believed_in) and angle_between(track.delays, other.delays, spacings) < degrees


def _are_apart_in_time(track: Track, other: Track) -> bool:
    return track.blocks_with(other) < SELDOM * max(track.blocks_heard, other.blocks_heard)
