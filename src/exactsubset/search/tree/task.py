"""A task: a few open nodes and a budget of work. Its outcome depends on nothing else."""

from dataclasses import dataclass, replace

from exactsubset.runtime.stopping import should_stop
from exactsubset.search.family import Family, Units
from exactsubset.search.heuristics.restarts import MOST_ROUNDS, restart
from exactsubset.search.incumbents import Incumbent, Incumbents
from exactsubset.search.tree.frontier import Frontier
from exactsubset.search.tree.ladder import visit_node
from exactsubset.search.tree.node import Node
from exactsubset.search.tree.pseudocosts import Pseudocosts
from exactsubset.search.tree.remaining import MOST_VISITS, Visited, size_of
from exactsubset.search.tree.visit import TaskState


@dataclass(frozen=True)
class Task:
    nodes: list[Node]
    incumbents: Incumbents
    pseudocosts: Pseudocosts
    tick_budget: int
    node_allowance: int
    memory: int  # the bytes of open nodes past which it goes depth-first
    proving: bool
    only_bound: str | None
    restart: int | None  # the run of the local search that it begins with
    spreading: bool  # whether it splits its largest nodes first, to give other workers work


@dataclass(frozen=True)
class Outcome:
    """The task's new nodes are numbered −1, −2, … in the order of their creation."""

    open_nodes: list[Node]
    n_created: int
    records: list[tuple[int, bytes]]
    ranking: list[Incumbent]
    closed_bound: float
    abandoned_bound: float
    unsettled: dict[Units, float]
    learnt: Pseudocosts
    nodes: int
    ticks: int
    restart_ticks: int  # apart from those
    visits: list[Visited]


def run_task(family: Family, task: Task) -> Outcome:
    state = TaskState(
        family,
        task.incumbents.copy(),
        task.pseudocosts,
        task.tick_budget,
        task.node_allowance,
        task.proving,
        task.only_bound,
    )
    restart_ticks = 0
    if task.restart is not None and not should_stop():
        restart_ticks = restart(family, state.incumbents, MOST_ROUNDS, task.restart)
    queue = Frontier(task.memory, task.spreading)
    for node in task.nodes:
        queue.push(node)
    records, n_created, visits = [], 0, []
    while queue and state.ticks < task.tick_budget and state.nodes < task.node_allowance:
        if should_stop():
            break
        node, before = queue.pop(), state.ticks
        visit = visit_node(state, node.copy())
        sizes = tuple(map(size_of, visit.children))
        visits.append(Visited(size_of(node), state.ticks - before, sizes))
        if visit.tape is not None:
            records.append((node.number, visit.tape.data()))
        for child in visit.children:
            n_created += 1
            child.number = -n_created
            queue.push(child)
    return Outcome(
        list(queue),
        n_created,
        records,
        state.incumbents.ranking,
        state.closed_bound,
        state.abandoned_bound,
        state.unsettled,
        replace(state.learnt, ticks=state.ticks),
        state.nodes,
        state.ticks,
        restart_ticks,
        visits[-MOST_VISITS:],
    )
