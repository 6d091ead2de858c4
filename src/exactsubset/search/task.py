"""A task: a few open nodes and a budget of work. Its outcome depends on nothing else."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

from exactsubset.search.experience import Experience
from exactsubset.search.incumbents import Incumbent, Incumbents
from exactsubset.search.ladder import visit_node
from exactsubset.search.node import Node
from exactsubset.search.visit import Ledger
from exactsubset.search.workspace import Workspace


@dataclass(frozen=True)
class Task:
    nodes: list[Node]
    incumbents: Incumbents
    experience: Experience
    most_columns: int
    tick_budget: int
    node_allowance: int
    depth_first: bool
    proving: bool
    only_bound: str | None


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


def priority(node: Node, depth_first: bool) -> tuple[float, float]:
    """Lower goes first."""
    return (-node.depth, node.bound) if depth_first else (node.bound, -node.depth)


def run_task(workspace: Workspace, task: Task, should_stop: Callable[[], bool]) -> Outcome:
    ledger = Ledger(
        workspace,
        task.incumbents.copy(),
        task.experience,
        task.most_columns,
        task.tick_budget,
        task.node_allowance,
        should_stop,
        task.proving,
        task.only_bound,
    )
    queue = [(priority(node, task.depth_first), node.number, node) for node in task.nodes]
    heapq.heapify(queue)
    records, n_created = [], 0
    while queue and ledger.ticks < task.tick_budget and ledger.nodes < task.node_allowance:
        if should_stop():
            break
        _, number, node = heapq.heappop(queue)
        visit = visit_node(ledger, node.copy())
        if visit.tape is not None:
            records.append((number, visit.tape.data()))
        for child in visit.children:
            n_created += 1
            child.number = -n_created
            heapq.heappush(queue, (priority(child, task.depth_first), child.number, child))
    return Outcome(
        [node for _, _, node in queue],
        n_created,
        records,
        ledger.incumbents.ranking,
        ledger.closed_bound,
        ledger.abandoned_bound,
        ledger.learnt,
        ledger.nodes,
        ledger.ticks,
    )
