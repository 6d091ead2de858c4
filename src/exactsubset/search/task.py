"""A task: a few open nodes and a budget of work. Its outcome depends on nothing else."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from exactsubset.search.experience import Experience
from exactsubset.search.family import Family
from exactsubset.search.frontier import Frontier
from exactsubset.search.incumbents import Incumbent, Incumbents
from exactsubset.search.ladder import visit_node
from exactsubset.search.node import Node
from exactsubset.search.restarts import MOST_ROUNDS, restart
from exactsubset.search.visit import Ledger


@dataclass(frozen=True)
class Task:
    nodes: list[Node]
    incumbents: Incumbents
    experience: Experience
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
    learnt: Experience
    nodes: int
    ticks: int
    restart_ticks: int  # apart from those


def run_task(family: Family, task: Task, should_stop: Callable[[], bool]) -> Outcome:
    ledger = Ledger(
        family,
        task.incumbents.copy(),
        task.experience,
        task.tick_budget,
        task.node_allowance,
        should_stop,
        task.proving,
        task.only_bound,
    )
    restart_ticks = 0
    if task.restart is not None and not should_stop():
        restart_ticks = restart(family, ledger.incumbents, MOST_ROUNDS, task.restart)
    queue = Frontier(task.memory, task.spreading)
    for node in task.nodes:
        queue.push(node)
    records, n_created = [], 0
    while queue and ledger.ticks < task.tick_budget and ledger.nodes < task.node_allowance:
        if should_stop():
            break
        node = queue.pop()
        visit = visit_node(ledger, node.copy())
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
        ledger.incumbents.ranking,
        ledger.closed_bound,
        ledger.abandoned_bound,
        replace(ledger.learnt, ticks=ledger.ticks),
        ledger.nodes,
        ledger.ticks,
        restart_ticks,
    )
