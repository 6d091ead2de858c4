"""Which bounds a node gets: cheap ones first, a dear one where it should pay for itself.

Every choice rests on counted work, in ticks of about two nanoseconds, so a run repeats exactly.
"""

from exactsubset.search.tree.node import Node
from exactsubset.search.tree.propagation import follow_logic, plan_of
from exactsubset.search.tree.visit import VISIT_TICKS, TaskState, Visit


def visit_node(task: TaskState, node: Node) -> Visit:
    """Close the node or split it."""
    task.ticks += VISIT_TICKS
    visit = task.family.visit(task, node)
    follow_logic(visit)
    if not visit.over:
        visit.raise_fit(0.0)  # the price alone may close it
    if visit.over:
        return visit
    task.nodes += 1
    visit.branch_on_idle()
    for bound in visit.ladder:
        if not visit.over and bound.applies(visit) and bound.saving(visit) > bound.cost(visit):
            bound.apply(visit)
    if not visit.over:
        plan_of(visit).carry_out()
    visit.plans.clear()  # they refer to the visit, and would keep its matrices alive
    return visit
