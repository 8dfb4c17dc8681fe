"""One question of each large model, with a value that is good to 1e-9 and does not come from the library."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from . import large_models as large
from . import styled_models as styled


class Case(NamedTuple):
    """The chain is ``Chain(*make(), **options)``.

    A question is ("mean", f), ("transient_mean", t, f) or ("passage_mean", until). Its function takes the coordinates.
    """

    group: str
    name: str
    make: Callable
    question: tuple
    value: float
    how: str
    options: dict = {}


finite, unsettled, signed, settled = (partial(Case, group) for group in ("finite", "unsettled", "signed", "settled"))

# fmt: off
CASES = {case.name: case for case in [
    finite("machine_line", large.machine_line, ("mean", lambda b1, b2, b3, b4, up: b1 + b2 + b3 + b4),
           20.49607526855, "two sparse solves"),
    finite("kanban_2", partial(large.kanban, 2), ("mean", lambda *parts: sum(parts[:3]) < 2),
           0.1738717061778, "two sparse solves; QVBS agrees"),
    finite("kanban_3", partial(large.kanban, 3), ("mean", lambda *parts: sum(parts[:3]) < 3),
           0.2330711660098, "two sparse solves; QVBS agrees for one card"),
    finite("cluster", large.cluster, ("mean", lambda *state: large.connected(*state) < 64),
           0.001297219291431, "sparse solves, whole and cut; QVBS agrees for size 4"),
    finite("two_buffers", large.two_buffers, ("mean", lambda first, second: second),
           190.1402310286, "sparse LU; block elimination agrees"),
    finite("epidemic", large.epidemic, ("transient_mean", 20, lambda susceptible, infected: infected),
           95.21151617439, "uniformisation; a Taylor series agrees"),
    unsettled("call_centre", large.call_centre, ("mean", large.callers_waiting),
              1.621537172000, "sparse solves on three cuts"),
    unsettled("call_centre_rush", large.call_centre,
              ("passage_mean", lambda *state: large.callers_waiting(*state) >= 25),
              6010.9368228, "two sparse solves"),
    unsettled("repressilator", large.repressilator, ("mean", lambda *n: n[0]),
              7.585624474643, "sparse solves on three cuts"),
    unsettled("processor_sharing", large.processor_sharing, ("mean", lambda short, long: long),
              4.0, "product form; a cut agrees"),
    unsettled("gated_polling", large.gated_polling, ("mean", lambda a, b, admitted, heading: a + b + admitted),
              49 / 12, "closed form; a cut agrees"),
    unsettled("long_tandem", large.long_tandem, ("mean", lambda first, stage, second: second),
              0.8298826628866, "two cuts of 8,386,560 states; QVBS agrees for 5 places"),
    signed("taxi_rank", large.taxi_rank, ("mean", lambda n: n),
           -13.462654756, "birth-death product; a cut agrees", {"signed": "n"}),
    unsettled("gene_dimers", styled.gene_dimers, ("mean", lambda rna, protein, dimer: dimer),
              18.447006467, "sparse solves on two cuts"),
    unsettled("antithetic", styled.antithetic, ("mean", lambda *counts: counts[1]),
              3.0, "the set point, 1.5 / 0.5; a cut agrees"),
    settled("cyclic_polling", styled.cyclic_polling, ("mean", lambda a, b, c, at, server: a + b + c),
            911 / 240, "the pseudo-conservation law; a cut agrees"),
    finite("closed_network", styled.closed_network, ("mean", lambda *queues: queues[1]),
           9.230743710627, "product form; a sparse solve agrees"),
    finite("loss_network", styled.loss_network, ("mean", lambda *calls: calls[4]),
           1.172827446674, "product form; a sparse solve agrees"),
    unsettled("retrials", styled.retrials, ("mean", lambda busy, fresh, handover: fresh + handover),
              18.528091585, "sparse solves on two cuts"),
    unsettled("bandwidth_sharing", styled.bandwidth_sharing, ("mean", lambda long, left, right: long),
              3 / 7 * (1 + 0.45 / 0.25 + 0.4 / 0.3), "closed form; a cut agrees"),
    settled("packet_bursts", styled.packet_bursts, ("mean", lambda first, second, on: second),
            4.1678461651, "sparse solves on two cuts", {"time": "discrete"}),
    unsettled("food_chain", styled.food_chain, ("transient_mean", 5, lambda plants, grazers, hunters: hunters),
              4.9505776486, "uniformisation on two cuts"),
    settled("work_stealing", styled.work_stealing, ("passage_mean", lambda *queues: max(queues) >= 25),
            4619.443465263, "two sparse solves, refined"),
    finite("contacts", styled.contacts, ("mean", lambda *ill: sum(ill)),
           6.986669842189, "a sparse solve"),
    finite("cascade", styled.cascade, ("mean", lambda *counts: counts[5]),
           4.767001898691, "a sparse solve"),
    unsettled("weighted_classes", styled.weighted_classes, ("mean", lambda *jobs: jobs[0]),
              0.85006455436, "sparse solves on two cuts"),
    unsettled("gene_bursts", styled.gene_bursts, ("mean", lambda rna, protein: protein),
              23.9890362095, "sparse solves on two cuts"),
    unsettled("two_pools", large.two_pools, ("mean", lambda a, b, lent: a),
              52.00864378346, "sparse solves on two cuts"),
]}
# fmt: on

#: The mean of `a` in `two_pools(shape)`, by a sparse solve. The larger boxes have the unbounded model's.
TWO_POOLS = {(65, 50, 31): 50.48919298978} | dict.fromkeys([(200, 200, 31), (402, 402, 31)], CASES["two_pools"].value)
