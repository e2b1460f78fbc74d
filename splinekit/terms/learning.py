"""From terms and training data to a layout of blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from splinekit.data.schema import Schema, blaming
from splinekit.terms.basis import Constant, Contrasts
from splinekit.terms.blocks import Block
from splinekit.terms.layout import Layout, distinct_names
from splinekit.terms.site import Site
from splinekit.terms.term import Term


@dataclass
class _Placed:
    term: Term
    blocks: list[Block]
    centred: list[Block] | None = None


class Learner:
    """Makes layouts on one table. Each term is placed and centred only once.

    Without a `schema` the terms stand for a smoother's own arguments, and errors do not name them.
    """

    def __init__(self, site: Site, schema: Schema | None) -> None:
        self.site, self.schema = site, schema
        self._placed: dict[int, _Placed] = {}

    def title(self, term: Term) -> str:
        """Return what messages call a term."""
        return "" if self.schema is None else term.name

    def blocks(self, term: Term) -> list[Block]:
        """Return a term's blocks before centring, which takes no pass."""
        if id(term) not in self._placed:
            with blaming(self.title(term)):
                self._placed[id(term)] = _Placed(term, term._place(self.site))
        return self._placed[id(term)].blocks

    def doubts(self, asked: Term, settled: Term) -> Iterator[str]:
        """Yield what the term that was `asked` for has to say of the place that it was given."""
        title = self.title(asked)
        for doubt in asked._doubts(self.blocks(settled)[-1], self.site):
            yield f"{title}: {doubt}" if title else doubt

    def pinned(self, asked: Term, settled: Term) -> Term:
        """Return a settled term in a form that gives the same fit, and no new warning."""
        if settled is asked or any(self.doubts(asked, settled)):
            return settled
        return settled._pinned(self.blocks(settled)[-1], self.site)

    def layout(self, terms: Sequence[Term], intercept: bool) -> Layout:
        """Learn the blocks of these terms, with one pass over the data for their centring."""
        assert self.schema is not None
        variables = self.site.variables
        with_means = {variables[j].position for term in terms for j in term._fits_means(self.site)}
        blocks, owners = [Block(Constant())] * intercept, [-1] * intercept
        for number, own in enumerate(self._centred(terms)):
            group = None if own[-1].is_random or own[-1].basis.has_zero else own[-1].group
            if group is not None and variables[group].position not in with_means:
                with_means.add(variables[group].position)
                own = [Block(Contrasts(group, own[-1].n_levels)), *own]
            blocks += own
            owners += [number] * len(own)
        names = distinct_names([term.name for term in terms], " #")
        return Layout(self.schema, tuple(blocks), tuple(owners), tuple(names))

    def _centred(self, terms: Sequence[Term]) -> list[list[Block]]:
        summed = {}
        for term in terms:
            last = self.blocks(term)[-1]
            if self._placed[id(term)].centred is None:
                with blaming(term.name):
                    summed[id(term)] = term._summed(last)
        sums = iter(self.site.column_sums([basis for own in summed.values() for basis in own]))
        for key, bases in summed.items():
            placed = self._placed[key]
            *others, last = placed.blocks
            own = [next(sums) for _ in bases]
            placed.centred = [*others, placed.term._centre(last, own) if own else last]
        return [self._placed[id(term)].centred or [] for term in terms]
