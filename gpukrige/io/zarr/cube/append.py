"""Appending: which of a run's layers a cube lacks, has already, or has from other inputs."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from gpukrige.errors import KrigingError, notice, warn
from gpukrige.io.summary import ProgressCounter, Summary, cells_by_status, counted
from gpukrige.io.zarr.cube import revising
from gpukrige.io.zarr.cube.grown import grown_labels, labels_with, restore_labels
from gpukrige.io.zarr.cube.identity import LayerIdentity
from gpukrige.io.zarr.cube.layers import Offer, slabs_at, with_other_values
from gpukrige.io.zarr.cube.revising import LostLayersError
from gpukrige.io.zarr.cube.revision import Revision
from gpukrige.io.zarr.cube.stored import Cube
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.inspection import damage
from gpukrige.io.zarr.job.agreement import AnotherJobError
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.io.zarr.parts.shares import numbers_in_part
from gpukrige.io.zarr.writing import StoreRun, warn_of
from gpukrige.lazy.runner import map_on_threads, runner_for


class Appending:
    """One run that offers layers to a cube. A place is the position of a layer in the cube."""

    def __init__(self, cube: Cube, offer: Offer, options: StoreOptions, counter: ProgressCounter) -> None:
        self._cube = cube
        self._offer = offer
        self._options = options
        self._counter = counter
        self._written: list[Summary] = []
        self._may_begin = self._may_restart = True
        self._settled: set[str] = set()
        """The labels of the layers that this run has written, or found to be right."""
        self._confirmed: dict[str, LayerIdentity] = {}
        """Those that it has compared by their values. The next version knows them by their inputs."""

    def check(self) -> None:
        """Refuse what can be refused without solving or writing anything."""
        cube = self._cube
        cube.check(self._offer.dataset, self._options)
        unfinished = [] if cube.pending is None else cube.pending.fresh
        if not self._has(unfinished):
            raise self._unfinished(unfinished)
        self._refuse(set(self._other) - set(unfinished))
        if new := self._new:
            layers = self._offer.layers(new)
            grown_labels(cube, layers, labels_with(cube, layers))

    def run(self) -> Summary:
        while True:
            try:
                self.check()
                self._work()
                return self._summary()
            except KrigingError:
                before = self._cube
                self._reopen()
                if (before.guard, before.tally.closed) == (self._cube.guard, self._cube.tally.closed):
                    raise
            # Another run has moved the store on. This one may join it, but never undoes it.
            self._may_begin = self._may_restart = False

    def _work(self) -> None:
        """Until the cube has all the layers, or the rest is left to other parts."""
        while self._cube.pending is not None or self._begin_what_is_left():
            if self._cube.pending is not None and self._advance() and self._cube.pending is not None:
                return

    def _reopen(self) -> None:
        self._cube = Cube.at(self._cube.location, self._cube.dim)

    def _has(self, places: Iterable[int]) -> bool:
        return self._offer.has(self._cube.labels[place] for place in places)

    @property
    def _new(self) -> list[str]:
        return [label for label in self._offer.identities if label not in self._cube.identities]

    @property
    def _held(self) -> dict[int, str]:
        """The offered layers that the cube has, by their places, unless they are settled."""
        open_ = self._offer.identities.keys() - self._settled
        return {place: label for place, label in enumerate(self._cube.labels) if label in open_}

    @property
    def _other(self) -> list[int]:
        """The places that are known to hold what came from other inputs."""
        own, stored = self._offer.identities, self._cube.identities
        return [place for place, label in self._held.items() if own[label].is_other_than(stored[label])]

    @property
    def _same(self) -> list[int]:
        own, stored = self._offer.identities, self._cube.identities
        return [place for place, label in self._held.items() if own[label].is_same_as(stored[label])]

    @property
    def _unfinished_chunks(self) -> list[int]:
        """Tiles are yet to be built there, so the pieces under them must be read back first."""
        return self._cube.chunks_of(np.flatnonzero(~self._cube.tally.done))

    def _refuse(self, changed: Collection[int]) -> None:
        if changed and not self._options.replace:
            raise KrigingError(
                f"{self._cube.location} holds other values at {self._cube.text(changed)}, from other inputs. "
                "To replace them, add --replace (replace=True). To keep them, leave those layers out."
            )

    def _unfinished(self, places: Iterable[int]) -> KrigingError:
        return KrigingError(
            f"{self._cube.location} is unfinished at {self._cube.text(places)}. Append that again first, in "
            "one run or in all its parts."
        )

    def _advance(self) -> bool:
        """Take the pending revision one step on. Returns whether this run has written its share of it."""
        revision = self._cube.pending
        assert revision is not None
        if not self._has(revision.fresh):
            raise revising.overtaken(self._cube)
        if set(self._unfinished_chunks) - set(revision.rewritten(self._cube.length)):
            self._inspect(chunk * self._cube.length for chunk in self._unfinished_chunks)
        cube = self._cube
        try:
            if revision.clearing:
                revising.clear(cube, revision, self._offer)
            else:
                self._written.append(
                    revising.fill(cube, revision, self._offer, self._options.part, self._counter)
                )
                self._settled.update(cube.labels[place] for place in revision.fresh)
        except (AnotherJobError, LostLayersError):
            corrects = self._options.replace and not set(revision.fresh).isdisjoint(self._other)
            if not self._may_restart or not (self._options.part is None or corrects):
                raise  # Each part would undo the others.
            self._restart()
            return False
        self._reopen()
        return not revision.clearing

    def _restart(self) -> None:
        """This job takes the place of an unfinished one, and solves what that was to keep and has lost."""
        self._reopen()
        cube = self._cube
        if cube.pending is None:
            raise revising.overtaken(cube)
        lost = cube.kept(cube.pending).lost(cube.slabs_under(cube.pending.changed), set_aside=False)
        fresh = sorted(set(cube.pending.fresh).union(*lost.values()))
        if not self._has(fresh):
            raise LostLayersError(cube, cube.pending, lost)
        if others := set(cube.pending.fresh) - set(self._same):
            warn(f"This job replaces another that left {cube.text(others)} unfinished in {cube.location}.")
        self._begin(replace(cube.pending, fresh=fresh, clearing=True), cube.labels)

    def _begin(self, revision: Revision, labels: Sequence[str]) -> None:
        if not self._may_begin:
            raise revising.overtaken(self._cube)
        known = self._cube.identities | self._confirmed
        known |= {labels[place]: self._offer.identities[labels[place]] for place in revision.fresh}
        revising.begin(self._cube, self._offer, revision, {label: known[label] for label in labels})
        self._may_restart = False
        self._reopen()

    def _begin_what_is_left(self) -> bool:
        """Mend the cube, and begin a revision if it needs one. Returns whether it did."""
        changed = self._changed()
        cube, new = self._cube, self._new
        labels = labels_with(cube, self._offer.layers(new)) if new else cube.labels
        drawn_on = Revision.of(cube.job, cube.labels, labels, changed).drawn_on(cube.length).tolist()
        self._inspect(chunk * cube.length for chunk in drawn_on)
        damaged = self._solve_lost_slabs()
        lacking = {chunk for chunk in damaged if not self._has(cube.places_in(chunk))}
        again = [place for chunk in damaged if chunk not in lacking for place in cube.places_in(chunk)]
        is_idle = not (changed or again or self._written)
        if in_the_way := lacking if new or is_idle else lacking.intersection(drawn_on):
            raise self._unfinished(place for chunk in in_the_way for place in cube.places_in(chunk))
        if kept := {cube.labels[place] for place in self._held.keys() - {*changed, *again}}:
            notice(f"{cube.location} has {counted(len(kept), 'layer')} of these already.")
            self._settled |= kept
        if changed:
            notice(f"Replacing {cube.text(changed)} in {cube.location}.")
        if new or changed or again:
            self._begin(Revision.of(cube.job, cube.labels, labels, [*changed, *again]), labels)
        return bool(new or changed or again)

    def _changed(self) -> list[int]:
        """The places to replace. A run that brings nothing new reads all its layers back."""
        held, changed, cube = self._held, self._other, self._cube
        doubtful = sorted(held.keys() - {*changed, *self._same})
        unfinished = [chunk * cube.length for chunk in self._unfinished_chunks]
        self._inspect([*unfinished, *(doubtful if self._new or changed else held)])
        if held or not self._cube.tally.closed:
            self._complete()
        if doubtful:
            layers = self._offer.layers(held[place] for place in doubtful)
            changed += with_other_values(self._cube, layers, doubtful, exact=self._options.replace)
        self._refuse(changed)
        for place in set(doubtful) - set(changed):
            self._confirmed[held[place]] = self._offer.identities[held[place]]._replace(job=None)
        return changed

    def _inspect(self, places: Iterable[int]) -> None:
        """Read back the pieces under some layers, and mend what needs no samples. A part reads its share."""
        cube = self._cube
        pieces = cube.pieces_under(places)
        share = numbers_in_part(self._options.part, len(pieces))
        findings = damage.inspect(cube.pieces, cube.tally, pieces[share.start :: share.step])
        if findings.damaged:
            cube.guard.check()
            if "cube" not in cube.job and findings.lost:
                manifest.check_can_finish(cube.job, cube.location)
            warn_of(findings, cube.location)
            damage.mend(cube.pieces, cube.job, cube.tally, findings, map_on_threads)
            damage.complete(cube.pieces, cube.job)
            self._reopen()

    def _complete(self) -> None:
        cube = self._cube
        if keys := restore_labels(cube.guard, cube.job):
            warn(f"{keys[0]} in {cube.location} was missing or damaged, and has been written again.")
        damage.complete(cube.pieces, cube.job)
        self._reopen()

    def _solve_lost_slabs(self) -> list[int]:
        """Solve those that this very job wrote. Returns the chunks along the layers that still lack some."""
        cube, own, left = self._cube, self._offer.identities, []
        for chunk in cube.chunks_of(np.flatnonzero(~cube.tally.done[: cube.job["blocks"]])):
            places = cube.places_in(chunk)
            labels = [cube.labels[place] for place in places]
            if not self._has(places) or not all(own[at].has_the_job_of(cube.identities[at]) for at in labels):
                left.append(chunk)
                continue
            numbers = cube.slabs_under(places)
            runner = runner_for(slabs_at(cube, self._offer.layers(labels), places))
            writing = StoreRun(cube.guard, cube.job, runner, None, numbers[~cube.tally.done[numbers]])
            self._written.append(writing.finish(self._counter))
            self._reopen()
        return left

    def _summary(self) -> Summary:
        cube, written = self._cube, self._written
        held = (place for place, label in enumerate(cube.labels) if label in self._offer.identities)
        found = sum(each.chunks_skipped for each in written) if written else len(cube.slabs_under(held))
        return Summary(
            path=cube.location.name,
            chunks_written=sum(each.chunks_written for each in written),
            chunks_skipped=found,
            bytes=sum(each.bytes for each in written),
            cells=cells_by_status(cube.tally.cells),
            chunks_missing=int((~cube.tally.done[: cube.job["blocks"]]).sum()),
            devices=tuple(sorted({device for each in written for device in each.devices})),
        )
